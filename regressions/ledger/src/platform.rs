//! What differs between hosts.

/// From here on a worker that outlives its parent becomes this process's child, and so counts.
pub fn adopt_orphans() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call sets a flag, and takes no pointer.
    unsafe {
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1 as libc::c_ulong);
    }
}
