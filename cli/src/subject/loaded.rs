//! A subject from a file, and what is said about it.

use std::path::PathBuf;

use heapfuzz::__internal::CGlue;
use heapfuzz::Subject;
use serde_json::{Map, Value, json};
use tempfile::TempDir;

use super::compile::Builder;
use super::glue::Glue;
use super::program::ProgramBuild;

/// A subject from a file, and what was learnt in loading it.
pub(crate) struct Loaded {
    pub subject: Subject,
    /// Each role with its function. A plug-in of the user's has none.
    pub functions: Vec<(String, String)>,
    /// The calls that inferred glue makes.
    pub calls: Vec<String>,
    /// The keys of the contract that were inferred with them.
    pub contract: String,
    /// Each stand-in's role, with its symbol.
    pub stand_ins: Vec<(String, String)>,
    pub remarks: Vec<String>,
    /// The file that holds the allocator's code.
    pub library: PathBuf,
    pub glue: Glue,
    pub program: ProgramBuild,
    /// It holds the libraries that were built.
    pub(super) _folder: Option<TempDir>,
}

impl Loaded {
    pub(super) fn plain(
        subject: Subject,
        library: PathBuf,
        program: ProgramBuild,
        builder: Builder,
    ) -> Self {
        Self {
            subject,
            functions: Vec::new(),
            calls: Vec::new(),
            contract: String::new(),
            stand_ins: Vec::new(),
            remarks: Vec::new(),
            library,
            glue: Glue::default(),
            program,
            _folder: builder.finish(),
        }
    }

    pub fn glue_for_program(&self) -> CGlue {
        CGlue { text: self.glue.text.clone(), symbols: self.glue.symbols.clone() }
    }

    /// Lines for people.
    pub fn description(&self) -> Vec<String> {
        let name = self.subject.name();
        let list = |pairs: &[(String, String)]| {
            let pairs: Vec<String> =
                pairs.iter().map(|(role, it)| format!("{role}={it}")).collect();
            pairs.join(", ")
        };
        let mut lines = Vec::new();
        if !self.calls.is_empty() {
            lines.push(format!("{name}: inferred these calls"));
            for ((role, _), call) in self.functions.iter().zip(&self.calls) {
                lines.push(format!("  {role:16} {call}"));
            }
        } else if !self.functions.is_empty() {
            lines.push(format!("{name}: found {}", list(&self.functions)));
        }
        if !self.contract.is_empty() {
            lines.push(format!("  {:16} {}", "contract", self.contract));
        }
        if !self.stand_ins.is_empty() {
            lines.push(format!("{name}: stood in for {}", list(&self.stand_ins)));
        }
        lines.extend(self.remarks.iter().map(|remark| format!("{name}: {remark}")));
        lines
    }

    pub fn as_json(&self) -> Value {
        let functions: Map<String, Value> =
            self.functions.iter().map(|(role, name)| (role.clone(), json!(name))).collect();
        let stand_ins: Map<String, Value> =
            self.stand_ins.iter().map(|(role, symbol)| (symbol.clone(), json!(role))).collect();
        json!({
            "name": self.subject.name(),
            "bits": usize::BITS,
            "functions": functions,
            "remarks": self.remarks,
            "calls": self.calls,
            "inferred_contract": self.contract,
            "stand_ins": stand_ins,
        })
    }
}
