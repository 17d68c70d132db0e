/* A map of units that is kept outside the heap, which it never touches. The search for a run
 * starts where the last one ended. */
#include "common.h"

#ifndef UNIT
#define UNIT 32
#endif

static char *base;
static unsigned char *used;
static size_t units, left, cursor;

static size_t units_for(size_t size) { return (size + UNIT - 1) / UNIT; }

void *heapfuzz_init(void *start, size_t size) {
    size_t skipped = padding(start, UNIT);
    if (size < skipped + UNIT) return NULL;
    base = (char *)start + skipped;
    left = units = (size - skipped) / UNIT;
    if (units > 1 << 16) return NULL;
    cursor = 0;
    return used = calloc(units, 1);
}

void heapfuzz_destroy(void *heap) { free(heap); }

static void *search(size_t first, size_t count, size_t align) {
    while ((first += padding(base + first * UNIT, align) / UNIT) + count <= units) {
#ifdef SKIPS_LAST_UNIT
        unsigned char *taken = memchr(used + first, 1, count > 8 ? count - 1 : count);
#else
        unsigned char *taken = memchr(used + first, 1, count);
#endif
        if (!taken) {
            memset(used + first, 1, count);
            left -= count;
            cursor = left == units ? 0 : first + count;
            return base + first * UNIT;
        }
        first = taken - used + 1;
    }
    return NULL;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    if (would_wrap(size)) return NULL;
    /* With zero_size=yes: a dangling pointer, as Rust's allocators give. */
    if (size == 0) return (void *)align;
    if (units_for(size) > left) return NULL;
    void *block = search(cursor, units_for(size), align);
    return block ? block : search(0, units_for(size), align);
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
    if (size == 0) return;
    memset(used + ((char *)block - base) / UNIT, 0, units_for(size));
    left += units_for(size);
}

size_t heapfuzz_free_bytes(void *heap) { return left * UNIT; }
