//! The command line of the table.

#[derive(Default)]
pub struct Arguments {
    /// The commit to compare with.
    pub against: Option<String>,
    /// The rows to measure. With none, all are.
    pub words: Vec<String>,
}

impl Arguments {
    pub fn parse(mut all: impl Iterator<Item = String>) -> Result<Self, String> {
        let mut parsed = Self::default();
        while let Some(argument) = all.next() {
            match argument.as_str() {
                // Cargo adds this one.
                "--bench" => {}
                "--against" => {
                    let commit = all.next().filter(|commit| !commit.starts_with('-'));
                    parsed.against = Some(commit.ok_or("`--against` needs a commit")?);
                }
                flag if flag.starts_with('-') => {
                    return Err(format!("unknown flag `{flag}`; there is only `--against COMMIT`"));
                }
                _ => parsed.words.push(argument),
            }
        }
        Ok(parsed)
    }

    pub fn picks(&self, name: &str) -> bool {
        self.words.is_empty() || self.words.iter().any(|word| word == name)
    }
}
