//! Ordinary use of the global allocator, from several threads.

use std::collections::BTreeMap;
use std::thread;

const THREADS: usize = 4;
const ITEMS: usize = 2000;

/// Works the standard collections from four threads, and checks that they keep their content.
pub fn run() {
    let workers = [(); THREADS].map(|()| thread::spawn(work));
    for worker in workers {
        worker.join().expect("a worker found its data changed");
    }
}

fn work() {
    let mut numbers = Vec::new();
    let mut text = String::new();
    let mut names = BTreeMap::new();
    for item in 0..ITEMS {
        numbers.push(item);
        text.push_str("word ");
        names.insert(item.to_string(), Box::new([item; 5]));
        if item % 3 == 0 {
            names.remove(&(item / 2).to_string());
        }
    }
    numbers.retain(|number| number % 2 == 0);
    numbers.shrink_to_fit();

    assert!(numbers.into_iter().eq((0..ITEMS).step_by(2)));
    assert_eq!(text, "word ".repeat(ITEMS));
    assert_eq!(names.len(), ITEMS - ITEMS.div_ceil(3));
    assert!(names.iter().all(|(name, items)| **items == [name.parse().unwrap(); 5]));
}
