//! Timing contenders against each other.

use std::time::Instant;

/// The least seconds that each takes. They take turns, so that all meet the same machine.
pub fn race<const N: usize>(rounds: usize, mut contenders: [&mut dyn FnMut(); N]) -> [f64; N] {
    let mut best = [f64::MAX; N];
    for _ in 0..rounds {
        for (contender, best) in contenders.iter_mut().zip(&mut best) {
            let started = Instant::now();
            contender();
            *best = best.min(started.elapsed().as_secs_f64());
        }
    }
    best
}

pub fn nanoseconds_each(seconds: f64, count: usize) -> String {
    format!("{:.1} ns", seconds * 1e9 / count as f64)
}
