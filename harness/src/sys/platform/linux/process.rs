//! Linux's own system calls for processes and threads.

use std::fs::File;
use std::io;
use std::time::Duration;

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Pid, Signal, set_parent_process_death_signal};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

pub(crate) fn cpu_time(process: Pid) -> Option<Duration> {
    let mut clock = 0;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: both calls write only to the valid places they are given.
    let is_read = unsafe {
        libc::clock_getcpuclockid(process.as_raw_pid(), &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    is_read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

pub(crate) fn die_with_parent() {
    let _ = set_parent_process_death_signal(Some(Signal::KILL));
}

pub(crate) fn on_core(index: usize, body: impl FnOnce()) {
    let Ok(all) = sched_getaffinity(None) else {
        return body();
    };
    let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| all.is_set(core));
    let core = cores.nth(index % all.count().max(1) as usize).unwrap_or(0);
    let mut one = CpuSet::new();
    one.set(core);
    let _ = sched_setaffinity(None, &one);
    body();
    let _ = sched_setaffinity(None, &all);
}

pub(crate) fn unnamed_file() -> io::Result<File> {
    Ok(File::from(memfd_create("heapfuzz", MemfdFlags::CLOEXEC)?))
}
