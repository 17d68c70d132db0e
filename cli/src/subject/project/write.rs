//! Writes a subject for `heapfuzz.toml`.

use std::collections::BTreeMap;
use std::path::Path;

use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, Value, value};

use crate::subject::Loaded;
use crate::subject::options::SubjectOptions;
use crate::subject::roles;

pub(crate) struct NewEntry<'a> {
    pub name: &'a str,
    pub source: &'a Path,
    /// The file that the subject's inferred glue is written to, if it has any.
    pub glue: Option<&'a Path>,
    pub regressions: &'a Path,
    pub loaded: &'a Loaded,
    /// The flags that it was loaded with.
    pub options: &'a SubjectOptions,
}

fn text(path: &Path) -> String {
    path.to_string_lossy().into()
}

fn one_or_list(texts: &[String]) -> Value {
    match texts {
        [only] => only.into(),
        _ => texts.iter().collect::<Array>().into(),
    }
}

impl NewEntry<'_> {
    /// Glue that is written out holds what the user's names and arguments have settled.
    fn names(&self) -> InlineTable {
        let mut names: BTreeMap<String, Vec<String>> = BTreeMap::new();
        if self.glue.is_some() {
            for (role, function) in &self.loaded.glue.roles {
                names.insert(role.clone(), vec![function.clone()]);
            }
        } else {
            for named in &self.options.names {
                names.entry(named.role.to_string()).or_default().push(named.function.clone());
            }
        }
        names.iter().map(|(role, functions)| (role, one_or_list(functions))).collect()
    }

    fn args(&self) -> InlineTable {
        let args = self.options.args.iter().filter(|_| self.glue.is_none());
        args.map(|given| match given.value {
            roles::Value::Number(number) => (&given.parameter, Value::from(number)),
            word => (&given.parameter, Value::from(word.to_string())),
        })
        .collect()
    }

    /// A plug-in states the inferred keys itself.
    fn contract(&self) -> String {
        let is_malloc_style = !self.loaded.glue.roles.is_empty();
        let inferred = if is_malloc_style { &*self.loaded.contract } else { "" };
        format!("{inferred} {}", self.options.contract_keys()).trim().into()
    }

    fn table(&self) -> Table {
        let mut table = Table::new();
        let sources = [self.source].into_iter().chain(self.glue);
        table["sources"] = value(sources.map(text).collect::<Array>());
        if !self.options.cflags.is_empty() {
            table["cflags"] = value(self.options.cflags.join(" "));
        }
        if let Some(path) = &self.options.compile_commands {
            table["compile_commands"] = value(text(path));
        }
        for (key, inline) in [("names", self.names()), ("args", self.args())] {
            if !inline.is_empty() {
                table[key] = value(inline);
            }
        }
        if !self.contract().is_empty() {
            table["contract"] = value(self.contract());
        }
        table["regressions"] = value(text(self.regressions));
        table
    }

    /// `file`, which may be empty, with this subject after its others.
    pub fn added_to(&self, file: &str) -> Result<String, toml_edit::TomlError> {
        let mut document: DocumentMut = file.parse()?;
        let mut subjects = Table::new();
        subjects.set_implicit(true);
        let subjects = document.entry("subjects").or_insert(Item::Table(subjects));
        subjects[self.name] = match subjects.is_inline_table() {
            true => value(self.table().into_inline_table()),
            false => Item::Table(self.table()),
        };
        Ok(document.to_string())
    }
}
