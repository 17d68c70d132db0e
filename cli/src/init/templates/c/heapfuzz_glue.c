/* How heapfuzz drives the allocator. Each optional function of heapfuzz.h that you add switches on
 * more checks. */
#include "heapfuzz.h"

#error "fill in the three functions below, then delete this line"

/* What callers must keep to, as in "max_align=16 min_heap=64". */
const char *heapfuzz_contract(void) { return ""; }

void *heapfuzz_init(void *start, size_t size) {
    /* Reset all state and build a heap over the region. Return anything but NULL. */
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    /* Allocate, or refuse with NULL. */
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
    /* Free the block. */
}
