//! Reading and adding to a Cargo.toml.

use std::path::Path;

use toml_edit::{DocumentMut, InlineTable, Item, Table, TableLike, value};

use crate::console::Failure;

/// Where the harness builds. Elsewhere the crate's tests and examples must build as they did.
const HOSTS: &str = r#"cfg(all(unix, any(target_pointer_width = "64", target_arch = "x86")))"#;

pub(super) struct Manifest {
    text: String,
    document: DocumentMut,
}

impl Manifest {
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let failed = |cause: String| format!("cannot read {}: {cause}", path.display());
        let text = std::fs::read_to_string(path).map_err(|error| failed(error.to_string()))?;
        let document =
            text.parse::<DocumentMut>().map_err(|error| failed(error.message().into()))?;
        Ok(Self { text, document })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether its tests can use the crate `name`, here and whatever features are on.
    pub fn depends_on(&self, name: &str) -> bool {
        let hosts = self.document.get("target").and_then(Item::as_table_like);
        let scopes = hosts.into_iter().flat_map(TableLike::iter).map(|(_, scope)| scope);
        scopes.chain([self.document.as_item()]).any(|scope| {
            let entry = |kind| scope.get(kind)?.get(name);
            let mut entries = ["dependencies", "dev-dependencies"].into_iter().filter_map(entry);
            entries.any(|entry| entry.get("optional").and_then(Item::as_bool) != Some(true))
        })
    }

    pub fn has_program(&self, name: &str) -> bool {
        let mut programs = (0..).map_while(|index| self.document.get("bin")?.get(index));
        programs.any(|program| program.get("name").and_then(Item::as_str) == Some(name))
    }

    pub fn finds_tests_itself(&self) -> bool {
        let setting = self.document.get("package").and_then(|package| package.get("autotests"));
        setting.and_then(Item::as_bool) != Some(false)
    }

    /// Adds whole tables at the end, which leaves every byte before them. False if TOML forbids it.
    pub fn append(&mut self, tables: &str) -> bool {
        let gap = if self.text.ends_with('\n') { "\n" } else { "\n\n" };
        self.accept(format!("{}{}", self.text, self.with_own_line_ends(&format!("{gap}{tables}"))))
    }

    pub fn add_dev_dependency(&mut self, name: &str, source: InlineTable) -> bool {
        if self.append(&format!("[target.'{HOSTS}'.dev-dependencies]\n{name} = {source}\n")) {
            return true;
        }
        let mut document = self.document.clone();
        let mut table: &mut dyn TableLike = document.as_table_mut();
        for key in ["target", HOSTS, "dev-dependencies"] {
            if !table.contains_key(key) {
                table.insert(key, Item::Table(Table::new()));
            }
            let Some(inner) = table.get_mut(key).and_then(Item::as_table_like_mut) else {
                return false;
            };
            table = inner;
        }
        table.insert(name, value(source));
        self.accept(self.with_own_line_ends(&document.to_string()))
    }

    fn with_own_line_ends(&self, text: &str) -> String {
        match self.text.contains("\r\n") {
            true => text.replace("\r\n", "\n").replace('\n', "\r\n"),
            false => text.to_owned(),
        }
    }

    fn accept(&mut self, text: String) -> bool {
        text.parse().map(|document| *self = Self { text, document }).is_ok()
    }
}
