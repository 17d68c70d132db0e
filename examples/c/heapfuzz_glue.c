/* How heapfuzz drives the heap. It needs no heapfuzz_contract, as it takes any request. */
#include <string.h>

#include "heap.h"
#include "heapfuzz.h"

void *heapfuzz_init(void *start, size_t size) {
    static struct heap heap;
    heap = (struct heap){0};
    return heap_add_region(&heap, start, size) ? &heap : NULL;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    return heap_alloc(heap, size, align);
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
    (void)align;
    heap_free(heap, block, size);
}

/* The rest is optional. */

void *heapfuzz_alloc_zeroed(void *heap, size_t size, size_t align) {
    void *block = heap_alloc(heap, size, align);
    return block ? memset(block, 0, size) : NULL;
}

void *heapfuzz_realloc(void *heap, void *block, size_t old_size, size_t align, size_t new_size) {
    return heap_resize(heap, block, old_size, align, new_size);
}

bool heapfuzz_add_region(void *heap, void *start, size_t size) {
    return heap_add_region(heap, start, size);
}

bool heapfuzz_extend(void *heap, size_t by) {
    heap_extend(heap, by);
    return true;
}

size_t heapfuzz_free_bytes(void *heap) { return ((struct heap *)heap)->free_bytes; }

void heapfuzz_walk_free(void *heap, void (*visit)(void *context, void *start, size_t size),
                        void *context) {
    for (struct hole *hole = ((struct heap *)heap)->holes; hole; hole = hole->next)
        visit(context, hole, hole->size);
}
