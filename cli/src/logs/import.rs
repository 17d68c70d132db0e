use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use heapfuzz::__internal::{printable, shell_word};
use heapfuzz_logs::{Boot, write_trace};
use serde_json::json;

use super::input::{Assumptions, Log, Naming};
use super::output::{Content, Output};
use crate::args::heap_size;
use crate::console::{Console, Failure, Status, program};

/// Turn a log into a trace, to replay, shrink or edit
#[derive(clap::Args)]
pub(crate) struct Import {
    #[command(flatten)]
    log: Log,
    /// Where the trace is saved [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The size on the trace's `heap` line [default: room to spare]
    #[arg(long, value_name = "SIZE", value_parser = heap_size)]
    heap: Option<usize>,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    naming: Naming,
    #[arg(from_global)]
    json: bool,
}

impl Import {
    pub fn run(self, console: &Console) -> Result<Status, Failure> {
        let path = self.out.as_deref().filter(|path| path.as_os_str() != "-");
        let output = path.map(|path| Output::new(path, Content::Trace, &self.log)).transpose()?;
        let log = self.log.events(Boot::Last, &self.naming, console)?;
        let (origin, align) = (self.log.name(), self.assumptions.align);
        let write = |out: &mut dyn Write| write_trace(&log, &origin, self.heap, align, out);

        let mut object = serde_json::to_value(log.summary().stats)?;
        object["warnings"] = json!(log.summary().warnings);
        if let Some((path, output)) = path.zip(output) {
            output.write(write)?;
            let name = path.to_string_lossy();
            console.say(format!("saved {}", printable(&name)));
            console.say(format!(
                "replay it with: {} replay SUBJECT {}",
                program(),
                shell_word(path)
            ));
            object["trace"] = json!(name);
        } else if self.json {
            let mut text = Vec::new();
            write(&mut text)?;
            object["text"] = json!(String::from_utf8_lossy(&text));
        } else {
            let mut out = BufWriter::new(io::stdout().lock());
            match write(&mut out).and_then(|()| out.flush()) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                    return Err(format!("cannot write the trace: {error}").into());
                }
                _ => {}
            }
        }
        console.json(&object);
        Ok(Status::Clean)
    }
}
