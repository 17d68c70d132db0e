use heapfuzz::__internal::{Origin, printable};
use heapfuzz::Subject;
use serde_json::{Value, json};

use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};

/// List the subjects that are known by name
#[derive(clap::Args)]
pub(crate) struct List;

/// The JSON name and the heading of a subject's group.
fn group(subject: &Subject) -> (&'static str, &'static str) {
    match subject.origin() {
        Origin::Own => ("built-in", "Built in"),
        Origin::Published => ("published", "Published crates"),
        Origin::Specimen(_) => ("specimen", "Specimens, faulty on purpose"),
    }
}

impl List {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let width =
            catalog.subjects().iter().map(|subject| subject.name().len()).max().unwrap_or(0);
        let mut entries: Vec<Value> = Vec::new();
        for members in catalog.subjects().chunk_by(|one, other| group(one) == group(other)) {
            let (group, heading) = group(&members[0]);
            console.say(format!("{}{heading}:", if entries.is_empty() { "" } else { "\n" }));
            for subject in members {
                let mut entry =
                    json!({ "name": subject.name(), "group": group, "about": subject.about() });
                let mut about = subject.about().to_owned();
                if let Origin::Specimen(kind) = subject.origin() {
                    entry["kind"] = kind.name().into();
                    about = format!("{kind}: {about}");
                }
                console.say(format!("  {:width$}  {about}", printable(subject.name())).trim_end());
                entries.push(entry);
            }
        }
        console.json(&json!({ "subjects": entries }));
        Ok(Status::Clean)
    }
}
