/* Boundary tags, with one LIFO list or, with BINS, four lists for each power of two, of which only
 * the heads are looked at, as in TLSF. A block is a tag, its content and the tag again. */
#include "common.h"

enum { USED = 1, TAG = 8, MIN = 32, LISTS = 256 };

typedef struct block {
    size_t tag;
    struct block *next, **link;
} block;

static block *lists[LISTS];
static char *sentinel, *end;
static size_t free_bytes, miscounted;

static block *at(void *address, ptrdiff_t offset) { return (block *)((char *)address + offset); }
static size_t size_of(block *b) { return b->tag & ~(size_t)USED; }
static size_t needed(size_t size) { return size < 16 ? MIN : round_up(size, 16) + 2 * TAG; }
static void mark(block *b, size_t size, int used) { b->tag = at(b, size - TAG)->tag = size | used; }

static int list_of(size_t size) {
#ifdef BINS
    int power = 63 - __builtin_clzl(size);
    return 4 * power + (size >> (power - 2) & 3);
#endif
    return LISTS - 1;
}

static size_t take(block *b) {
    if ((*b->link = b->next)) b->next->link = b->link;
    free_bytes -= b->tag;
    return b->tag;
}

static void release(block *b, size_t size) {
    if (!(at(b, size)->tag & USED)) size += take(at(b, size));
#ifndef MERGES_ONLY_FORWARD
    if (!(at(b, -TAG)->tag & USED)) size += take(b = at(b, -at(b, -TAG)->tag));
#endif
    mark(b, size, 0);
    b->link = &lists[list_of(size)];
    if ((b->next = *b->link)) b->next->link = &b->next;
    *b->link = b;
    free_bytes += size;
}

/* Keeps `size` of the `held` bytes, and the rest too if that is too small for a block. */
static void *trim(block *b, size_t held, size_t size) {
    if (held - size < MIN) size = held;
    mark(b, size, USED);
    if (size < held) release(at(b, size), held - size);
    return at(b, TAG);
}

/* It declines a few bytes, and leaves the odd ones for next time. */
bool heapfuzz_extend(void *heap, size_t by) {
    size_t size = (end + by - sentinel - TAG) / 16 * 16;
    if (size < MIN) return false;
    block *b = (block *)sentinel;
    end += by;
    sentinel += size;
    at(sentinel, 0)->tag = USED;
#ifdef LOSES_EXTENSION_WHEN_FULL
    if (free_bytes == 0 && at(b, -TAG)->tag != USED) return mark(b, size, USED), true;
#endif
    release(b, size);
    return true;
}

bool heapfuzz_add_region(void *heap, void *start, size_t size) {
    size_t front = padding(start, 16) + TAG;
    if (size < front + MIN + TAG) return false;
    end = sentinel = (char *)start + front;
    at(sentinel, -TAG)->tag = USED;
#ifdef SENTINEL_PAST_END
    size += TAG;
#endif
    return heapfuzz_extend(heap, size - front);
}

void *heapfuzz_init(void *start, size_t size) {
    memset(lists, 0, sizeof lists);
    free_bytes = miscounted = 0;
    return heapfuzz_add_region(NULL, start, size) ? lists : NULL;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
#ifdef TRUNCATES_SIZE
    size = (uint32_t)size;
#endif
#ifdef CAPS_ALIGNMENT
    if (align > 2048) align = 2048;
#endif
    if (size > free_bytes || align > free_bytes + 16) return NULL;
    size = needed(size);
    size_t roomy = size + (align > 16 ? align + MIN : 0);
    int first = list_of(roomy);
#ifdef BINS
    first = list_of(roomy - 1) + 1;
#endif
    for (int list = first; list < LISTS; list++) {
        for (block *b = lists[list]; b; b = b->next) {
            if (b->tag < roomy) continue;
            size_t held = take(b), front = padding(at(b, TAG), align);
            if (front > 0 && front < MIN) front += align;
            mark(at(b, front), held - front, USED);
#ifdef FORGETS_FRONT_PADDING
            if (front) mark(b, front, USED);
#else
            if (front) release(b, front);
#endif
            return trim(at(b, front), held - front, size);
        }
    }
    return NULL;
}

void heapfuzz_free(void *heap, void *content, size_t size, size_t align) {
    release(at(content, -TAG), size_of(at(content, -TAG)));
}

void *heapfuzz_alloc_zeroed(void *heap, size_t size, size_t align) {
    void *content = heapfuzz_alloc(heap, size, align);
#ifdef ZEROES_WHOLE_WORDS
    size &= -8;
#endif
    return content ? memset(content, 0, size) : NULL;
}

void *heapfuzz_realloc(void *heap, void *content, size_t old_size, size_t align, size_t size) {
    if (would_wrap(size)) return NULL;
    block *b = at(content, -TAG), *next = at(b, size_of(b));
    size_t held = size_of(b), spare = next->tag & USED ? 0 : next->tag;
    if (needed(size) <= held + spare) return trim(b, held + (spare ? take(next) : 0), needed(size));
    void *moved = heapfuzz_alloc(heap, size, align);
#ifdef COPIES_WHOLE_WORDS
    old_size &= -8;
#endif
#ifdef FREES_ON_FAILED_REALLOC
    if (!moved) release(b, held);
#endif
    if (!moved) return NULL;
    memcpy(moved, content, old_size);
#ifdef MISCOUNTS_MOVES
    miscounted += TAG;
#endif
    release(b, held);
    return moved;
}

#ifdef WALK_SKIPS
size_t heapfuzz_free_bytes(void *heap) { return free_bytes - miscounted; }

/* WALK_SKIPS is the bytes left out at each end of a block: 0 or its tags. */
void heapfuzz_walk_free(void *heap, visitor visit, void *context) {
    for (int list = 0; list < LISTS; list++)
        for (block *b = lists[list]; b; b = b->next)
            visit(context, at(b, WALK_SKIPS), b->tag - 2 * WALK_SKIPS);
}
#endif
