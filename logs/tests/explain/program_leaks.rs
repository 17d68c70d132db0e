//! Blocks that pile up are told from other blocks that are never freed.

use std::collections::VecDeque;

use heapfuzz_logs::Cause;

use crate::{Log, diagnose, hole_list, random_log, sound_subjects};

fn cause(log: &Log, heap: usize) -> Cause {
    diagnose(&hole_list(), &log.text, heap).cause
}

fn leaking(site: &str, size: impl Fn(usize) -> usize) -> Log {
    let mut log = Log::default();
    log.alloc("", 4000);
    for round in 0..400 {
        let buffer = log.alloc("", 300);
        log.alloc(site, size(round));
        log.free([buffer]);
    }
    log
}

#[test]
fn a_leak_is_named_by_its_call_site() {
    for subject in sound_subjects() {
        let found = diagnose(&subject, &leaking("session", |_| 500).text, 128 << 10);
        assert_eq!((found.cause, found.leaks.len()), (Cause::ProgramLeak, 1), "{subject:?}");
        let leak = &found.leaks[0];
        assert_eq!((leak.site.as_deref(), leak.never_freed), (Some("session"), 400));
        assert_eq!(leak.live_bytes, found.leaked_bytes);
    }
}

#[test]
fn without_call_sites_it_is_named_by_its_sizes() {
    let sizes = |log: Log| {
        let found = diagnose(&hole_list(), &log.text, 128 << 10);
        assert_eq!(found.cause, Cause::ProgramLeak);
        (found.leaks[0].min_size, found.leaks[0].never_freed)
    };
    assert_eq!(sizes(leaking("", |_| 500)), (500, 400));
    assert_eq!(sizes(leaking("", |round| 400 + round)), (400, 401));
}

#[test]
fn a_site_that_leaks_one_block_in_ten_is_found() {
    let mut log = Log::default();
    for _ in 0..200 {
        let batch = log.allocs("handler", 256, 10);
        log.free(batch.into_iter().skip(1));
    }
    assert_eq!(cause(&log, 32 << 10), Cause::ProgramLeak);
}

#[test]
fn a_heap_full_of_leaks_is_a_leak_even_if_compaction_buys_one_request() {
    let mut log = Log::default();
    let mut spacers = Vec::new();
    for round in 0..95 {
        log.alloc("session", 1024);
        spacers.extend((round % 20 == 0).then(|| log.alloc("spacer", 1024)));
    }
    log.free(spacers);
    log.churn("request", 2048, 1);
    let found = diagnose(&hole_list(), &log.text, 100 << 10);
    assert_eq!((found.cause, found.contributing), (Cause::ProgramLeak, vec![Cause::Fragmentation]));
}

#[test]
fn a_small_leak_is_the_cause_only_if_the_log_lasts_without_it() {
    let mut log = Log::default();
    let work = log.alloc("work", 56 << 10);
    log.allocs("session", 128, 100);
    let found = diagnose(&hole_list(), &log.text, 64 << 10);
    assert_eq!((found.cause, found.lasts_without_leaks), (Cause::ProgramLeak, Some(true)));

    log.churn("more work", 10 << 10, 1);
    log.free([work]);
    let found = diagnose(&hole_list(), &log.text, 64 << 10);
    assert_eq!((found.cause, found.contributing), (Cause::HeapTooSmall, vec![Cause::ProgramLeak]));
}

#[test]
fn a_table_built_at_the_start_is_no_leak() {
    let mut log = Log::default();
    log.allocs("table", 512, 200);
    log.churn("work", 64, 300);
    assert_eq!(cause(&log, 64 << 10), Cause::HeapTooSmall);
}

#[test]
fn the_working_set_of_a_log_that_just_stops_is_no_leak() {
    for rounds in [250, 2000] {
        let (mut log, mut queue) = (Log::default(), VecDeque::new());
        for _ in 0..rounds {
            queue.push_back(log.alloc("queue", 512));
            log.free(queue.drain(..queue.len().saturating_sub(150)));
        }
        assert_eq!(cause(&log, 64 << 10), Cause::HeapTooSmall, "{rounds} rounds");
    }
}

#[test]
fn what_is_left_of_a_thinned_batch_is_no_leak() {
    for step in [2, 3, 4] {
        let mut log = Log::default();
        let batch = log.allocs("", 64, 64);
        log.free(batch.into_iter().step_by(step));
        log.alloc("", 256);
        assert_eq!(cause(&log, 4096), Cause::Fragmentation, "one in {step} freed");
    }
}

#[test]
fn chance_growth_of_a_working_set_is_rarely_taken_for_a_leak() {
    let leaks = |&seed: &u64| !diagnose(&hole_list(), &random_log(seed), 1 << 20).leaks.is_empty();
    let mistaken: Vec<u64> = (0..300).filter(leaks).collect();
    assert!(mistaken.len() <= 3, "{mistaken:?}");
}

#[test]
fn a_few_large_blocks_are_no_leak() {
    let mut log = Log::default();
    log.allocs("buffer", 1 << 20, 4);
    assert_eq!(cause(&log, 2 << 20), Cause::HeapTooSmall);
}
