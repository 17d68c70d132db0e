//! The page as headless Chromium shows it.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::{Folder, HOSTILE_SITE, pinned_log};

const FLAGS: [&str; 8] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--dump-dom",
];

/// Runs in a page that holds ours in a frame, since ours allows no scripts.
const INSPECTOR: &str = include_str!("inspector.js");

fn chromium() -> Option<PathBuf> {
    let path = std::env::var_os("PATH")?;
    let names = ["chromium", "chromium-browser", "google-chrome"];
    let mut files = std::env::split_paths(&path).flat_map(|folder| names.map(|n| folder.join(n)));
    files.find(|file| file.is_file())
}

fn inspect(chromium: PathBuf, folder: Folder) -> Value {
    let page = folder.read("page.html");
    let frame = maud::html! {
        meta charset="utf-8";
        script { (maud::PreEscaped(INSPECTOR)) }
        iframe width="1100" height="800" srcdoc=(page) {}
    };
    let folder = folder.with("frame.html", frame.into_string());
    let is_root = folder.path("frame.html").metadata().unwrap().uid() == 0;
    let output = Command::new(chromium)
        .args(FLAGS)
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", folder.path("profile").display()))
        .arg(format!("file://{}", folder.path("frame.html").display()))
        .output()
        .unwrap();
    let dom = String::from_utf8_lossy(&output.stdout);
    let report = dom.rsplit_once("<body><!--").and_then(|(_, rest)| rest.rsplit_once("--></body>"));
    let (report, _) =
        report.unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    serde_json::from_str(report).unwrap()
}

#[test]
fn the_page_shows_the_verdict_the_pictures_and_the_sites_as_text() {
    let Some(chromium) = chromium() else {
        return crate::tools::skip("Chromium on PATH");
    };
    let folder = Folder::new().with("log", pinned_log(HOSTILE_SITE));
    folder.run("explain hole-list log --heap 100K --html page.html").exits(1);
    let expected = json!({
        "verdict": "fragmentation",
        "accountPercent": { "live": 6, "free": 94 },
        "linesPercentOfPlot": { "live": [100, 99], "largest": [100, 99] },
        "mapPercentOfPlot": [100, 100],
        "failureMarks": ["line 301: 4 KiB refused", "line 301: 4 KiB refused"],
        "topSite": "<script>alert(1)</script>\\u{1b}[2J\"'&:[0x1]",
        "scripts": 0,
        "fetched": 0,
        "overflowsAt": [],
    });
    assert_eq!(inspect(chromium, folder), expected);
}
