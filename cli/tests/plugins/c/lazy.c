/* A list of blocks with headers, which merges late or never. Without a switch it sorts and merges
 * when a request fails.
 *   MERGES_AT_FREE  merges at every free, but not when the heap grows
 *   CACHE=N         the same, but up to N freed blocks of each small size are kept for good
 *   NEVER_MERGES    first fit; with BY_SIZE best fit */
#include "common.h"

enum { HEADER = 16, CLASSES = 16 };

typedef struct block {
    size_t size;
    struct block *next;
} block;

static block *list, *cache[CLASSES];
static size_t cached[CLASSES];
static char *end;

static void insert(block **link, block *b) {
#if defined(BY_SIZE)
    while (*link && (*link)->size < b->size) link = &(*link)->next;
#elif defined(MERGES_AT_FREE) || defined(CACHE)
    while (*link && *link < b) link = &(*link)->next;
#endif
    b->next = *link;
    *link = b;
}

static block *sorted(block *all) {
    if (!all || !all->next) return all;
    block *halves[2] = {NULL, NULL}, *result, **tail = &result;
    for (int half = 0; all; half ^= 1) {
        block *b = all;
        all = b->next, b->next = halves[half], halves[half] = b;
    }
    halves[0] = sorted(halves[0]), halves[1] = sorted(halves[1]);
    while (halves[0] && halves[1]) {
        block **lower = &halves[halves[1] < halves[0]];
        *tail = *lower, tail = &(*lower)->next, *lower = *tail;
    }
    *tail = halves[0] ? halves[0] : halves[1];
    return result;
}

static void merge(void) {
    for (block *b = list; b; b = b->next)
        while ((char *)b + b->size == (char *)b->next)
            b->size += b->next->size, b->next = b->next->next;
}

bool heapfuzz_extend(void *heap, size_t by) {
    if (by < 2 * HEADER) return false;
    block *b = (block *)end;
    b->size = by;
    end += by;
    insert(&list, b);
    return true;
}

bool heapfuzz_add_region(void *heap, void *start, size_t size) {
    if (size < 2 * HEADER) return false;
    end = start;
    return heapfuzz_extend(heap, size);
}

void *heapfuzz_init(void *start, size_t size) {
    list = NULL;
    memset(cache, 0, sizeof cache);
    memset(cached, 0, sizeof cached);
    return heapfuzz_add_region(NULL, start, size) ? &list : NULL;
}

static void *first_fit(size_t size) {
    for (block **link = &list; *link; link = &(*link)->next) {
        block *b = *link, *rest = (block *)((char *)b + size);
        if (b->size < size) continue;
        *link = b->next;
        if (b->size - size >= 2 * HEADER) {
            rest->size = b->size - size;
            b->size = size;
            insert(&list, rest);
        }
        return b + 1;
    }
    return NULL;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    if (would_wrap(size)) return NULL;
    size = round_up(size, HEADER) + HEADER;
    size_t class = size / HEADER;
    if (class < CLASSES && cache[class]) {
        block *b = cache[class];
        cache[class] = b->next, cached[class]--;
        return b + 1;
    }
    void *content = first_fit(size);
#if !defined(MERGES_AT_FREE) && !defined(CACHE) && !defined(NEVER_MERGES)
    if (!content) list = sorted(list), merge(), content = first_fit(size);
#endif
    return content;
}

void heapfuzz_free(void *heap, void *content, size_t size, size_t align) {
    block *b = (block *)content - 1;
#ifdef DROPS_ONE_SIZE
    if (b->size == 5 * HEADER) return;
#endif
#ifdef TRIMS_LARGE
    if (b->size > 1024) b->size -= HEADER;
#endif
#ifdef CACHE
    size_t class = b->size / HEADER;
    if (class < CLASSES && cached[class] < CACHE) {
        b->next = cache[class], cache[class] = b, cached[class]++;
        return;
    }
#ifdef DROPS_CACHE_OVERFLOW
    if (class < CLASSES) return;
#endif
#endif
    insert(&list, b);
#if defined(MERGES_AT_FREE) || defined(CACHE)
    merge();
#endif
}

/* Without headers, so both figures grow when blocks merge. */
void heapfuzz_walk_free(void *heap, visitor visit, void *context) {
    for (block *b = list; b; b = b->next) visit(context, b + 1, b->size - HEADER);
}

size_t heapfuzz_free_bytes(void *heap) {
    size_t sum = 0;
    for (block *b = list; b; b = b->next) sum += b->size - HEADER;
    return sum;
}
