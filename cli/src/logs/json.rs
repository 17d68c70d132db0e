//! An explanation for programs.

use heapfuzz_logs::{Explanation, Summary};
use serde_json::{Value, json};

use super::report::{Report, Rival};
use super::wording;

fn explained(explanation: &Explanation) -> serde_json::Result<Value> {
    let mut object = serde_json::to_value(explanation)?;
    object["summary"] = json!(wording::reason(explanation));
    Ok(object)
}

fn row(rival: &Rival) -> Value {
    match &rival.outcome {
        Ok(Explanation { subject, diagnosis, min_heap, headroom, .. }) => json!({
            "subject": subject,
            "cause": diagnosis.cause,
            "contributing": diagnosis.contributing,
            "heap": diagnosis.heap,
            "bytes": diagnosis.bytes,
            "failure": diagnosis.failure,
            "min_heap": min_heap,
            "headroom": headroom,
        }),
        Err(error) => json!({ "subject": rival.name, "cause": null, "error": error }),
    }
}

pub(super) fn object(report: &Report, log: &Summary) -> serde_json::Result<Value> {
    let mut object = explained(&report.explanation)?;
    if let Some(logged) = &report.logged {
        object["logged"] = explained(logged)?;
        if let Some(sentence) = wording::logged_first(report) {
            object["summary"] =
                json!(format!("{sentence} {}", wording::reason(&report.explanation)));
        }
    }
    object["warnings"] = json!(report.warnings);
    if !report.rivals.is_empty() {
        object["comparison"] = report.rivals.iter().map(row).collect();
    }
    object["format"] = json!(log.stats.format);
    (object["boot"], object["boots"]) = (json!(log.boot), json!(log.boots));
    Ok(object)
}
