//! What differs between hosts.

/// From here on a process that outlives its parent becomes this one's child, where the host can.
pub fn adopt_orphans() {
    // SAFETY: this option takes an integer and touches no memory.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1);
    }
}
