#include "heap.h"

#include <stdint.h>
#include <string.h>

/* Every block and hole is a multiple of this, so whatever is left over can hold a hole. */
#define UNIT sizeof(struct hole)

static size_t whole_units(size_t size) { return (size + UNIT - 1) / UNIT * UNIT; }

static size_t padding(const void *address, size_t align) {
    return -(uintptr_t)address & (align - 1);
}

static char *end_of(struct hole *hole) { return (char *)hole + hole->size; }

static void merge_with_next(struct hole *hole) {
    if (end_of(hole) == (char *)hole->next) {
        hole->size += hole->next->size;
        hole->next = hole->next->next;
    }
}

static void add_hole(struct heap *heap, void *start, size_t size) {
    if (size == 0) return;
    struct hole *before = NULL, **link = &heap->holes, *hole = start;
    while (*link && (uintptr_t)*link < (uintptr_t)hole) {
        before = *link;
        link = &before->next;
    }
    *hole = (struct hole){.next = *link, .size = size};
    *link = hole;
    merge_with_next(hole);
    if (before) merge_with_next(before);
    heap->free_bytes += size;
}

bool heap_add_region(struct heap *heap, void *start, size_t size) {
    size_t skipped = padding(start, UNIT);
    if (size < skipped + UNIT) return false;
    heap->end = (char *)start + skipped;
    heap->spare = 0;
    heap_extend(heap, size - skipped);
    return true;
}

void heap_extend(struct heap *heap, size_t by) {
    size_t unused = heap->spare + by;
    add_hole(heap, heap->end - heap->spare, unused / UNIT * UNIT);
    heap->end += by;
    heap->spare = unused % UNIT;
}

void *heap_alloc(struct heap *heap, size_t size, size_t align) {
    /* This also keeps the rounding from overflowing. */
    if (size > heap->free_bytes) return NULL;
    size = whole_units(size);
    for (struct hole **link = &heap->holes; *link; link = &(*link)->next) {
        struct hole *hole = *link;
        size_t front = padding(hole, align);
        if (front > hole->size || size > hole->size - front) continue;

        char *block = (char *)hole + front;
        size_t back = hole->size - front - size;
#ifdef PLANT_LEAK
        /* The classic mistake: a remainder that seems too small to keep is forgotten. */
        if (back <= UNIT) back = 0;
#endif
        *link = hole->next;
        heap->free_bytes -= hole->size;
        add_hole(heap, hole, front);
        add_hole(heap, block + size, back);
        return block;
    }
    return NULL;
}

void heap_free(struct heap *heap, void *block, size_t size) {
    add_hole(heap, block, whole_units(size));
}

void *heap_resize(struct heap *heap, void *block, size_t size, size_t align, size_t new_size) {
    size_t held = whole_units(size);
    if (new_size <= held) {
        size_t kept = whole_units(new_size);
        add_hole(heap, (char *)block + kept, held - kept);
        return block;
    }
    void *moved = heap_alloc(heap, new_size, align);
    if (moved) {
        memcpy(moved, block, size);
        heap_free(heap, block, size);
    }
    return moved;
}
