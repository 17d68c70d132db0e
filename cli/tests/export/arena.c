/* An arena behind heapfuzz.h that aborts when it is full. Its faults come from -D switches. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "heapfuzz.h"

static char *start, *next, *end;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

const char *heapfuzz_contract(void)
{
    return "frees=no panics_on_oom=yes threads=yes max_align=16 heap_align=16 heap_multiple=16";
}

void *heapfuzz_init(void *region, size_t size)
{
    start = next = region;
    end = start + size;
    return &next;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align)
{
    pthread_mutex_lock(&lock);
    char *block = size <= (size_t)(end - next) ? next : NULL;
    next += block ? (size + 15) / 16 * 16 : 0;
    pthread_mutex_unlock(&lock);
#ifdef EXITS
    if (!block)
        exit(7);
#endif
    if (!block)
        abort();
    return block;
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {}

void heapfuzz_reset(void *heap)
{
#ifdef KEEPS_FIRST_BLOCK
    next = next > start ? start + 16 : start;
#else
    next = start;
#endif
}

void *heapfuzz_resize(void *heap, void *old, size_t old_size, size_t old_align, size_t size, size_t align, bool zeroed)
{
    void *block = heapfuzz_alloc(heap, size, align);
#ifndef GROWS_DIRTY
    memset(block, 0, size);
#endif
    return memcpy(block, old, old_size < size ? old_size : size);
}
