/* A first-fit heap over a list of holes, in address order. Blocks have no header, so the caller
 * gives a block's size again to free it. Every operation is O(holes). */
#ifndef HEAP_H
#define HEAP_H

#include <stdbool.h>
#include <stddef.h>

/* Sits at the start of the free bytes that it describes. No two holes touch. */
struct hole {
    struct hole *next;
    size_t size;
};

/* All zero is a heap with no memory. */
struct heap {
    struct hole *holes;
    size_t free_bytes;
    /* The end of the region added last, and how many bytes before it are too few to use. */
    char *end;
    size_t spare;
};

/* False if the region holds no aligned 16 bytes. */
bool heap_add_region(struct heap *heap, void *start, size_t size);
/* Grows the region added last. */
void heap_extend(struct heap *heap, size_t by);
/* NULL if no hole has room. `size` is not 0, and `align` is a power of two. */
void *heap_alloc(struct heap *heap, size_t size, size_t align);
void heap_free(struct heap *heap, void *block, size_t size);
/* Shrinks in place, and grows by moving. After NULL the block is as it was. */
void *heap_resize(struct heap *heap, void *block, size_t size, size_t align, size_t new_size);

#endif
