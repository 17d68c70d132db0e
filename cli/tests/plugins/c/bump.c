/* A bump allocator that starts again when nothing is live. MISBEHAVE is a statement that it runs
 * when it frees a block of 100 bytes or more, and ON_LOAD and ON_UNLOAD are the library's. */
#include <stdio.h>
#include <unistd.h>

#include "common.h"

static char *first, *next, *end;
static size_t live;

#ifdef ON_LOAD
__attribute__((constructor)) static void on_load(void) { ON_LOAD; }
#endif

#ifdef ON_UNLOAD
__attribute__((destructor)) static void on_unload(void) { ON_UNLOAD; }
#endif

void *heapfuzz_init(void *start, size_t size) {
    first = next = start;
    end = first + size;
    live = 0;
    return &live;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
#ifdef REFUSES
    if (REFUSES) return NULL;
#endif
    size_t skipped = padding(next, align), left = end - next;
    if (skipped > left || size > left - skipped) {
#ifdef COUNTS_REFUSALS
        live++;
#endif
        return NULL;
    }
    live++;
    next += skipped + size;
    return next - size;
}

#ifndef WITHOUT_FREE
void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
#ifdef MISBEHAVE
    if (size >= 100) { MISBEHAVE; }
#endif
    if (--live == 0) next = first;
}
#endif

size_t heapfuzz_free_bytes(void *heap) { return end - next; }
