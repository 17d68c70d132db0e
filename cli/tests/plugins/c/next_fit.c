/* A circular free list with a roving pointer, in the manner of K&R. Its state is in globals, and
 * without switches it has only the three required functions. */
#include "common.h"

typedef struct header {
    struct header *next;
    size_t units;
} header;

static header base, *rover;

static void release(header *block) {
    header *at = rover;
    while (!(at < block && block < at->next) && !(at >= at->next && (at < block || block < at->next)))
        at = at->next;
    block->next = at->next;
    if (block + block->units == at->next) {
        block->units += at->next->units;
        block->next = at->next->next;
    }
    at->next = block;
    if (at + at->units == block) {
        at->units += block->units;
        at->next = block->next;
    }
    rover = at;
}

static bool add(char *start, size_t size) {
    size_t skipped = padding(start, sizeof(header));
    if (size < skipped + 2 * sizeof(header)) return false;
    header *block = (header *)(start + skipped);
    block->units = (size - skipped) / sizeof(header);
    release(block);
    return true;
}

void *heapfuzz_init(void *start, size_t size) {
#ifdef KEEPS_OLD_LIST
    if (!rover)
#endif
    rover = base.next = &base;
    return add(start, size) ? &base : NULL;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    if (would_wrap(size)) return NULL;
    if (align > sizeof(header)) return NULL;
    size_t units = (size + sizeof(header) - 1) / sizeof(header) + 1;
    for (header *before = rover, *at = before->next;; before = at, at = at->next) {
        if (at->units >= units) {
#ifdef FORGETS_ONE_UNIT
            if (at->units == units + 1) at->units = units;
#endif
            if (at->units == units) before->next = at->next;
            else at->units -= units, at += at->units;
            at->units = units;
            rover = before;
            return at + 1;
        }
        if (at == rover) return NULL;
    }
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
    release((header *)block - 1);
}

#ifdef REGIONS
bool heapfuzz_add_region(void *heap, void *start, size_t size) { return add(start, size); }
#endif
