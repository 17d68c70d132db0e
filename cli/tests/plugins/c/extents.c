/* A malloc over a static array, with worst fit and a sorted table of extents in place of headers.
 * Each switch plants a loss of capacity. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { UNIT = 8, MOST_EXTENTS = 256, SIZE = 16384 };

typedef struct {
    uint16_t start, size, is_used;
} extent;

static _Alignas(64) char memory[SIZE];
static extent table[MOST_EXTENTS];
static size_t count;

static void set_up(void) {
    table[0] = (extent){0, SIZE, 0};
    count = 1;
#ifdef USES_HALF
    table[0].size /= 2;
#endif
}

static void split(size_t index, size_t size) {
    extent *at = &table[index];
    memmove(at + 1, at, (count++ - index) * sizeof *at);
    at[0].size = size;
    at[1].start += size;
    at[1].size -= size;
}

static void merge_with_next(size_t index) {
    extent *at = &table[index];
    if (index + 1 >= count || at[0].is_used || at[1].is_used) return;
    at[0].size += at[1].size;
    memmove(at + 1, at + 2, (--count - index - 1) * sizeof *at);
}

static size_t padding(size_t index, size_t align) {
    return -(uintptr_t)(memory + table[index].start) & (align - 1);
}

void *ext_memalign(size_t align, size_t size) {
    if (!count) set_up();
    if (size > SIZE || align > SIZE || count + 2 > MOST_EXTENTS) return NULL;
#ifdef REFUSES_ALIGNMENTS
    if (align > UNIT) return NULL;
#endif
    size = size ? (size + UNIT - 1) & -UNIT : UNIT;
    size_t chosen = count;
    for (size_t index = 0; index < count; index++) {
        if (table[index].is_used) continue;
        size_t needed = padding(index, align) + size;
#ifdef REFUSES_EXACT_FIT
        needed++;
#endif
        if (table[index].size >= needed && (chosen == count || table[index].size > table[chosen].size))
            chosen = index;
#ifdef FIRST_FREE_ONLY
        break;
#endif
    }
    if (chosen == count) return NULL;
    size_t front = padding(chosen, align);
    if (front) split(chosen++, front);
#ifndef NEVER_SPLITS
    if (table[chosen].size > size) split(chosen, size);
#endif
    table[chosen].is_used = 1;
    return memory + table[chosen].start;
}

void *ext_malloc(size_t size) { return ext_memalign(1, size); }

static size_t index_of(const char *block) {
    size_t index = 0;
    while (memory + table[index].start != block) index++;
    return index;
}

void ext_free(void *block) {
    if (!block) return;
    size_t index = index_of(block);
    table[index].is_used = 0;
    merge_with_next(index);
    if (index > 0) merge_with_next(index - 1);
}

void *ext_realloc(void *block, size_t size) {
    if (!block) return ext_malloc(size);
#ifdef REFUSES_REALLOCS
    return NULL;
#endif
    size_t old = table[index_of(block)].size;
    if (size <= old) return block;
    void *moved = ext_malloc(size);
    if (moved) {
        memcpy(moved, block, old);
        ext_free(block);
    }
    return moved;
}
