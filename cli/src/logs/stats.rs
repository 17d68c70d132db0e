use serde_json::json;

use super::input::Log;
use super::wording::exact_bytes;
use crate::console::{Console, Failure, Status, grouped};

/// Count a log's allocations, frees, peak and leftovers
#[derive(clap::Args)]
pub(crate) struct Stats {
    #[command(flatten)]
    log: Log,
}

impl Stats {
    pub fn run(self, console: &Console) -> Result<Status, Failure> {
        let summary = self.log.summarize(console)?;
        let stats = summary.stats;
        let count = |count| grouped(count).to_string();
        for (label, value) in [
            ("format", stats.format.to_string()),
            ("allocations", count(stats.allocations)),
            ("frees", count(stats.frees)),
            ("reallocs", count(stats.reallocs)),
            ("peak live bytes", exact_bytes(stats.peak_live_bytes)),
            ("blocks live at end", count(stats.blocks_live_at_end)),
            ("bytes live at end", exact_bytes(stats.bytes_live_at_end)),
            ("failed", count(stats.failed)),
            ("unknown frees", count(stats.unknown_frees)),
            ("superseded", count(stats.superseded)),
        ] {
            console.say(format!("{label:<20}{value}"));
        }
        let mut object = serde_json::to_value(stats)?;
        if summary.boots > 1 {
            console.say(format!("{:<20}{} of {}", "boot", summary.boot, summary.boots));
            (object["boot"], object["boots"]) = (json!(summary.boot), json!(summary.boots));
        }
        if summary.unreadable_lines > 0 {
            console.say(format!("{:<20}{}", "unreadable lines", count(summary.unreadable_lines)));
            object["unreadable_lines"] = json!(summary.unreadable_lines);
        }
        object["warnings"] = json!(summary.warnings);
        console.json(&object);
        Ok(Status::Clean)
    }
}
