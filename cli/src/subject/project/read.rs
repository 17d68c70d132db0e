//! Reads `heapfuzz.toml`. Every error names its line.

use std::ops::Range;
use std::path::PathBuf;

use heapfuzz::__internal::quoted;
use heapfuzz::{Contract, contract_with};
use toml_edit::{Document, Item, TableLike};

use super::{Entry, Folders, PROJECT_FILE, Project};
use crate::subject::options::SubjectOptions;
use crate::subject::roles::{parse_given, parse_named};

const KEYS: &str = "sources, cflags, compile_commands, names, args, contract, regressions, \
                    findings, corpus and known";

/// A key with its value.
#[derive(Clone, Copy)]
struct Setting<'a> {
    key: &'a str,
    item: &'a Item,
    line: usize,
    /// The whole file.
    file: &'a str,
}

fn line_of(file: &str, span: Option<Range<usize>>) -> usize {
    let before = file.as_bytes().iter().take(span.map_or(0, |span| span.start));
    1 + before.filter(|&&byte| byte == b'\n').count()
}

fn settings<'a>(file: &'a str, table: &'a dyn TableLike) -> Vec<Setting<'a>> {
    let setting = |(key, item): (&'a str, &'a Item)| {
        let span = table.key(key).and_then(|key| key.span());
        Setting { key, item, line: line_of(file, span.or(item.span())), file }
    };
    table.iter().map(setting).collect()
}

impl<'a> Setting<'a> {
    fn error(&self, cause: impl std::fmt::Display) -> String {
        format!("{PROJECT_FILE}:{}: {cause}", self.line)
    }

    fn must_be(&self, wanted: &str) -> String {
        self.error(format!("{} must be {wanted}", quoted(self.key)))
    }

    fn text(&self) -> Result<&'a str, String> {
        self.item.as_str().ok_or_else(|| self.must_be("a string"))
    }

    fn path(&self) -> Result<PathBuf, String> {
        match self.text()? {
            "" => Err(self.must_be("a path")),
            path => Ok(path.into()),
        }
    }

    /// One string, or a list of them.
    fn texts(&self) -> Result<Vec<&'a str>, String> {
        let texts = match self.item.as_array() {
            Some(array) => array.iter().map(|value| value.as_str()).collect(),
            None => self.item.as_str().map(|text| vec![text]),
        };
        texts.ok_or_else(|| self.must_be("a string or a list of strings"))
    }

    fn table(&self) -> Result<Vec<Setting<'a>>, String> {
        let table = self.item.as_table_like().ok_or_else(|| self.must_be("a table"))?;
        Ok(settings(self.file, table))
    }
}

fn read_names(names: Setting<'_>, options: &mut SubjectOptions) -> Result<(), String> {
    for role in names.table()? {
        for function in role.texts()? {
            let named = parse_named(&format!("{}={function}", role.key));
            options.names.push(named.map_err(|cause| role.error(cause))?);
        }
    }
    Ok(())
}

fn read_args(args: Setting<'_>, options: &mut SubjectOptions) -> Result<(), String> {
    for parameter in args.table()? {
        let value = match (parameter.item.as_integer(), parameter.item.as_str()) {
            (Some(number), _) => number.to_string(),
            (_, Some(word)) => word.into(),
            _ => return Err(parameter.must_be("a number or a string")),
        };
        let given = parse_given(&format!("{}={value}", parameter.key));
        options.args.push(given.map_err(|cause| parameter.error(cause))?);
    }
    Ok(())
}

fn read_contract(contract: Setting<'_>, options: &mut SubjectOptions) -> Result<(), String> {
    let keys = contract.texts()?.join(" ");
    // Some keys need this one, which a plug-in may state itself.
    let completed = format!("fit=any-gap {keys}");
    if let Err(error) = contract_with(Contract::new(), &keys)
        && contract_with(Contract::new(), &completed).is_err()
    {
        return Err(contract.error(error));
    }
    options.contract.push(keys);
    Ok(())
}

fn entry(subject: Setting<'_>) -> Result<Entry, String> {
    if subject.key.is_empty() || subject.key.starts_with('-') {
        return Err(subject.error("a subject's name must not be empty or start with `-`"));
    }
    let mut options = SubjectOptions::default();
    let mut folders = Folders::default();
    let mut sources: Vec<PathBuf> = Vec::new();
    let mut files = Vec::new();
    for setting in subject.table()? {
        match setting.key {
            "sources" => {
                sources = setting.texts()?.into_iter().map(PathBuf::from).collect();
                files.extend(sources.iter().map(|source| (source.clone(), setting.line)));
            }
            "cflags" => {
                options.cflags = setting.texts()?.into_iter().map(String::from).collect();
                options.cflags().map_err(|cause| setting.error(cause))?;
            }
            "compile_commands" => {
                options.compile_commands = Some(setting.path()?);
                files.push((setting.path()?, setting.line));
            }
            "names" => read_names(setting, &mut options)?,
            "args" => read_args(setting, &mut options)?,
            "contract" => read_contract(setting, &mut options)?,
            "regressions" => folders.regressions = Some(setting.path()?),
            "findings" => folders.findings = Some(setting.path()?),
            "corpus" => folders.corpus = Some(setting.path()?),
            "known" => folders.known = Some(setting.path()?),
            key => {
                return Err(
                    setting.error(format!("unknown key {}; the keys are {KEYS}", quoted(key)))
                );
            }
        }
    }
    let Some((file, others)) = sources.split_first() else {
        return Err(subject.error(format!("{} has no `sources`", quoted(subject.key))));
    };
    let options = options.with_sources(others);
    Ok(Entry { name: subject.key.into(), file: file.clone(), options, folders, files })
}

pub(super) fn parse(file: &str) -> Result<Project, String> {
    let document = Document::parse(file).map_err(|error| {
        format!("{PROJECT_FILE}:{}: {}", line_of(file, error.span()), error.message())
    })?;
    let mut entries = Vec::new();
    for setting in settings(file, document.as_table()) {
        if setting.key != "subjects" {
            let key = quoted(setting.key);
            return Err(setting.error(format!("unknown key {key}; a subject is [subjects.NAME]")));
        }
        for subject in setting.table()? {
            entries.push(entry(subject)?);
        }
    }
    if entries.is_empty() {
        return Err(format!("{PROJECT_FILE}:1: it has no subject; each is a [subjects.NAME]"));
    }
    Ok(Project { entries })
}

#[cfg(test)]
mod tests {
    use super::parse;

    const START: &str = "[subjects.pool]\nsources = ['a.c', 'b c.c']\n";

    #[test]
    fn keys_become_the_flags_of_their_names() {
        let keys =
            "cflags = '-DX'\nnames = { stub = ['f', 'g'] }\nargs.n = 4\ncontract = 'frees=no'";
        let project = parse(&format!("{START}{keys}")).unwrap();
        let options = &project.entries[0].options;
        assert_eq!(options.cflags().unwrap(), ["b c.c", "-DX"]);
        let flags = " --names 'stub=f,stub=g' --args 'n=4' --contract 'frees=no'";
        assert!(options.as_flags().ends_with(flags), "{}", options.as_flags());
    }

    #[test]
    fn a_mistake_names_its_line() {
        for (rest, wanted) in [
            ("cflag = ''", ":3: unknown key `cflag`"),
            ("\ncflags = 3", ":4: `cflags` must be a string or"),
            ("cflags = '-D\"'", ":3: --cflags"),
            ("contract = 'max_size=big'", ":3: bad contract"),
            ("[subjects.pool.names]\n\nmallok = 'f'", ":5: `mallok` is no role"),
            ("args = { n = 'many' }", ":3: `many` is no value"),
            ("corpus = ", ":3: "),
            ("[subjects.other]", ":3: `other` has no `sources`"),
            ("[subject.other]", ":3: unknown key `subject`"),
        ] {
            let error = parse(&format!("{START}{rest}")).err().unwrap();
            assert!(error.starts_with(&format!("heapfuzz.toml{wanted}")), "{error}");
        }
    }
}
