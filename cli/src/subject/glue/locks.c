/* One recursive lock stands in for all of the allocator's. `held` is how often it is held now, and
 * `unmatched` counts the unlocks that came when it was not held. */
struct {
    long held, unmatched;
} heapfuzz_locks;
static pthread_mutex_t glue_mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;

static inline void glue_lock(void) {
    pthread_mutex_lock(&glue_mutex);
    heapfuzz_locks.held++;
}

static inline void glue_unlock(void) {
    if (heapfuzz_locks.held == 0) {
        heapfuzz_locks.unmatched++;
        return;
    }
    heapfuzz_locks.held--;
    pthread_mutex_unlock(&glue_mutex);
}
