//! The numbers that processes share.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A number in shared memory, which one process at a time writes unless a method says otherwise.
pub(crate) struct Word(AtomicU64);

impl Word {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    /// Adds `amount` even beside other writers, and gives the value before.
    pub fn claim(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Relaxed)
    }

    /// Sets `bits` even beside other writers, and gives the value before.
    pub fn set_bits(&self, bits: u64) -> u64 {
        self.0.fetch_or(bits, Relaxed)
    }

    /// Of several writers, only the first has an effect.
    pub fn set_if_zero(&self, value: u64) {
        let _ = self.0.compare_exchange(0, value, Relaxed, Relaxed);
    }
}

/// # Safety
///
/// The type holds nothing but [`Word`]s.
pub(crate) unsafe trait AllWords {}
