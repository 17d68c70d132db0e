/* A first-fit heap over one region, which the files beside this one give different interfaces.
 * With -DLEAK, a block of 72 bytes is never freed. */
#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Sizes count in headers, and include the header. */
struct header {
    uint32_t size, is_used;
};

struct first_fit {
    struct header *start, *end;
    size_t free_bytes;
};

/* Like many a heap, it trusts its caller to give a region that is neither tiny nor huge. */
static inline void fit_init(struct first_fit *heap, void *start, size_t size) {
    assert(size >= 256 && size <= 1 << 20 && (uintptr_t)start % 8 == 0);
    heap->start = (struct header *)start;
    heap->end = heap->start + size / 8;
    heap->start->size = size / 8;
    heap->start->is_used = 0;
    heap->free_bytes = size / 8 * 8;
}

static inline void *fit_take(struct first_fit *heap, size_t size) {
    if (size > heap->free_bytes) return NULL;
    uint32_t wanted = (size + 7) / 8 + 1;
    for (struct header *at = heap->start; at < heap->end; at += at->size) {
        if (at->is_used) continue;
#if !defined(NEVER_MERGES) && !defined(MERGES_ONLY_DOWNWARDS)
        while (at + at->size < heap->end && !at[at->size].is_used) at->size += at[at->size].size;
#endif
        if (at->size < wanted) continue;
        if (at->size > wanted) {
            at[wanted].size = at->size - wanted;
            at[wanted].is_used = 0;
        }
        at->size = wanted;
        at->is_used = 1;
        heap->free_bytes -= 8 * wanted;
        return at + 1;
    }
    return NULL;
}

static inline size_t fit_size(void *block) { return 8 * (((struct header *)block)[-1].size - 1); }

static inline void fit_give(struct first_fit *heap, void *block) {
#ifdef LEAK
    if (fit_size(block) == 72) return;
#endif
    struct header *at = (struct header *)block - 1;
    at->is_used = 0;
    heap->free_bytes += 8 * at->size;
#ifdef MERGES_ONLY_DOWNWARDS
    for (struct header *below = heap->start; below < at; below += below->size)
        if (below + below->size == at && !below->is_used) below->size += at->size;
#endif
}
