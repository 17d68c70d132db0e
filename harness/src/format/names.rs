//! Block names while a trace is parsed.

use std::collections::HashMap;

use crate::model::{BlockId, default_name};
use crate::text::{printable, quoted};

/// Beyond this many names, freed ones are forgotten, so that memory follows the live blocks.
const REMEMBERED: usize = 1 << 16;

struct Entry {
    block: BlockId,
    live: bool,
    /// Where it was last allocated or freed.
    line: u64,
}

#[derive(Default)]
pub(super) struct Names {
    entries: HashMap<Box<str>, Entry>,
    recycled: Vec<BlockId>,
    forgot_some: bool,
}

impl Names {
    pub fn allocate(&mut self, name: &str, line: u64) -> Result<BlockId, String> {
        if let Some(entry) = self.entries.get_mut(name) {
            if entry.live {
                let (name, since) = (quoted(name), entry.line);
                return Err(format!(
                    "block {name} is still live: it was allocated on line {since}"
                ));
            }
            entry.live = true;
            entry.line = line;
            return Ok(entry.block);
        }
        if printable(name) != name {
            return Err(format!("the name {} holds a control character", quoted(name)));
        }
        let block = self.recycled.pop().unwrap_or(self.entries.len() as BlockId);
        self.entries.insert(name.into(), Entry { block, live: true, line });
        Ok(block)
    }

    /// `mistake` is what it is called to do this to a freed block.
    pub fn live(&self, name: &str, mistake: &str) -> Result<BlockId, String> {
        match self.entries.get(name) {
            Some(entry) if entry.live => Ok(entry.block),
            Some(Entry { line, .. }) => {
                Err(format!("{mistake}: block {} was already freed on line {line}", quoted(name)))
            }
            None if self.forgot_some => {
                Err(format!("block {} was never allocated, or is already freed", quoted(name)))
            }
            None => Err(format!("unknown block {}: it was never allocated", quoted(name))),
        }
    }

    pub fn free(&mut self, name: &str, line: u64) -> Result<BlockId, String> {
        let block = self.live(name, "double free")?;
        if self.entries.len() > REMEMBERED {
            self.entries.remove(name);
            self.recycled.push(block);
            self.forgot_some = true;
        } else if let Some(entry) = self.entries.get_mut(name) {
            entry.live = false;
            entry.line = line;
        }
        Ok(block)
    }

    pub fn free_all(&mut self, line: u64) {
        for entry in self.entries.values_mut().filter(|entry| entry.live) {
            entry.live = false;
            entry.line = line;
        }
    }

    /// The names by block, or none if the default names are to be used.
    pub fn into_list(self) -> Vec<String> {
        if self.forgot_some
            || self.entries.iter().all(|(name, entry)| **name == default_name(entry.block))
        {
            return Vec::new();
        }
        let mut list = vec![String::new(); self.entries.len()];
        for (name, entry) in self.entries {
            list[entry.block as usize] = name.into();
        }
        list
    }
}
