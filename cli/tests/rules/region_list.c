/* A plug-in over a region. It is sound, and each macro in capitals changes one thing. */
#include "list.h"

#ifndef LARGEST_REGION
#define LARGEST_REGION SIZE_MAX
#endif

static Header *last_freed;
static size_t last_freed_size;

const char *heapfuzz_contract(void)
{
    return "max_align=16 heap_align=16 heap_multiple=16 min_heap=64";
}

void *heapfuzz_init(void *start, size_t size)
{
    if (size > LARGEST_REGION)
        return NULL;
#ifdef CLEARS_REGION
    if (size > 1 << 28)
        __builtin_trap(); /* The test fails before the machine does. */
    memset(start, 0, size);
#endif
    list_init(start, size);
#ifdef WRITES_PAST_LARGEST_REGION
    if (size == LARGEST_REGION)
        *heap_end = 0;
#endif
    last_freed = NULL;
    return start;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align)
{
    Header *block = take_whole(cost_of(size));
    if (block == NULL)
        return NULL;
    size_t kept = cost_of(size);
#if defined KEEPS_MOST_OF_GAP
    if (block->size / 8 * 7 > kept)
        kept = block->size / 8 * 7 / UNIT * UNIT;
#elif defined REUSES_WHOLE
    if (block == last_freed && last_freed_size >= kept && last_freed_size <= block->size)
        kept = last_freed_size;
#endif
    if (block == last_freed)
        last_freed = NULL;
    give_back_tail(block, kept);
    return block + 1;
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align)
{
    last_freed = header_of(block);
    last_freed_size = last_freed->size;
    list_free(block);
}

void *heapfuzz_trim(void *heap, void *payload, size_t old_size, size_t align, size_t new_size)
{
    if (new_size == 0 || new_size > old_size)
        __builtin_trap();
#ifdef TRIM_CUTS_TOO_MUCH
    new_size = new_size / 2 + 1;
#endif
    give_back_tail(header_of(payload), cost_of(new_size));
    return payload;
}
