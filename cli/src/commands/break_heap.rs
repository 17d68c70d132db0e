use std::path::PathBuf;

use heapfuzz::__internal::{Limits, Shape, printable};

use crate::args::{FINDINGS_FOLDER, Isolation, heap_size, positive};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, GOOD, Status, grouped_with};
use crate::findings::{Destination, Summary, verdict};

/// Try to exhaust a heap through lost padding, freeing everything that is allocated
#[derive(clap::Args)]
pub(crate) struct BreakHeap {
    /// A name from `list`, a C file or a shared library
    subject: PathBuf,
    /// The heap's size
    #[arg(long, value_name = "SIZE", default_value = "64K", value_parser = heap_size)]
    heap: usize,
    /// How much smaller each block is than the last
    #[arg(long, value_name = "SIZE", default_value = "8", value_parser = positive)]
    step: usize,
    /// The allocator's smallest block
    #[arg(long, value_name = "SIZE", default_value = "16", value_parser = positive)]
    min_block: usize,
    /// Where the trace of a finding is saved
    #[arg(long, value_name = "DIR", default_value = FINDINGS_FOLDER)]
    out: PathBuf,
    #[command(flatten)]
    isolation: Isolation,
}

impl BreakHeap {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let subject = catalog.resolve(&self.subject)?;
        let heap = subject.contract().nearest(Shape { size: self.heap, offset: 0 }).size;
        if heap != self.heap {
            console
                .warn(format!("the contract allows no heap of {} bytes; using {heap}", self.heap));
        }
        let mut pattern = heapfuzz::BreakHeap::default();
        (pattern.heap, pattern.step, pattern.min_block) = (heap, self.step, self.min_block);
        let mut harness = self.isolation.harness(&subject);
        let outcome = harness.break_heap(&pattern)?;

        let mut summary = Summary::new(console, catalog);
        summary.count(&outcome, subject.name());
        match outcome.findings().first() {
            Some(finding) => {
                let file = summary.save(finding, Destination::Folder(&self.out));
                summary.report(finding, file.as_deref());
            }
            None if outcome.was_interrupted() => console.say("interrupted"),
            None if outcome.is_untested() => {
                summary.untested = true;
                let name = printable(subject.name());
                console.say(format!(
                    "{name}  {}  it granted no request on a heap of {heap} bytes",
                    verdict(0, true).0
                ));
            }
            None => {
                console.say(format!(
                    "{}  {GOOD}clean{GOOD:#}  {} on a heap of {heap} bytes lost nothing",
                    printable(subject.name()),
                    grouped_with(outcome.ops(), "operation")
                ));
                summary.show_basis(&subject, &mut harness, &outcome)?;
            }
        }
        Ok(summary.finish())
    }
}
