//! The processor time of the programs that the ledger starts, which other load hardly changes.

use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::time::Duration;

/// User and system time of every descendant so far. It waits for those that are still ending.
pub fn processor_time() -> Duration {
    let mut usage = MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: `wait` takes null, `getrusage` gets room for its answer, and zeros are a valid one.
    let usage = unsafe {
        while libc::wait(null_mut()) > 0 {}
        libc::getrusage(libc::RUSAGE_CHILDREN, usage.as_mut_ptr());
        usage.assume_init()
    };
    let time = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    time(usage.ru_utime) + time(usage.ru_stime)
}
