/* A buddy system that cuts any region into aligned powers of two. Its state is in the heap. */
#include "common.h"

enum { MIN_ORDER = 4, ORDERS = 40 };

typedef struct node {
    struct node *next;
} node;

static int order_of(size_t size, size_t align) {
    int order = MIN_ORDER;
    while (order < ORDERS && ((size_t)1 << order < size || (size_t)1 << order < align)) order++;
    return order;
}

static void release(node **lists, node *block, int order) {
    for (node **link = &lists[order]; *link; link = &(*link)->next) {
#ifdef STOPS_MERGING
        if (order == 12) break;
#endif
        if (((uintptr_t)*link ^ (uintptr_t)block) == (size_t)1 << order) {
            if (*link < block) block = *link;
            *link = (*link)->next;
            release(lists, block, order + 1);
            return;
        }
    }
    block->next = lists[order];
    lists[order] = block;
}

bool heapfuzz_add_region(void *heap, void *start, size_t size) {
    uintptr_t at = round_up((uintptr_t)start, 16), end = (uintptr_t)start + size;
    while (at + 16 <= end) {
        int order = __builtin_ctzl(at);
        while (at + ((size_t)1 << order) > end) order--;
        release(heap, (node *)at, order);
        at += (size_t)1 << order;
    }
    return true;
}

void *heapfuzz_init(void *start, size_t size) {
    size_t skipped = padding(start, 8), state = ORDERS * sizeof(node *);
    if (size < skipped + state) return NULL;
    char *lists = memset((char *)start + skipped, 0, state);
    heapfuzz_add_region(lists, lists + state, size - skipped - state);
    return lists;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    if (would_wrap(size)) return NULL;
    node **lists = heap;
    int wanted = order_of(size, align), order = wanted;
    while (order < ORDERS && !lists[order]) order++;
    if (order == ORDERS) return NULL;
    node *block = lists[order];
    lists[order] = block->next;
    while (order-- > wanted) {
        lists[order] = (node *)((char *)block + ((size_t)1 << order));
        lists[order]->next = NULL;
    }
    return block;
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
#ifdef FREES_WITHOUT_ALIGNMENT
    align = 1;
#endif
    release(heap, block, order_of(size, align));
}
