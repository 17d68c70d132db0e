/* A malloc over a static array. It is sound, and each macro in capitals changes one thing. */
#include "list.h"

static _Alignas(16) char array[1 << 14];
static size_t least_free = sizeof array;

__attribute__((constructor)) static void start(void)
{
    list_init(array, sizeof array);
}

static void note_free_count(void)
{
    least_free = free_count < least_free ? free_count : least_free;
}

size_t spare(void)
{
    return free_count;
}

size_t least_spare(void)
{
    return least_free;
}

void *my_malloc(size_t size)
{
    void *block = list_alloc(size);
    note_free_count();
    return block;
}

void my_free(void *block)
{
    list_free(block);
}

void *my_realloc(void *old, size_t size)
{
    if (old == NULL)
        return my_malloc(size);
    Header *block = header_of(old);
    size_t old_size = block->size;
    absorb_free_neighbours(block);
    if (block->size >= cost_of(size)) {
#ifdef NOTES_MARK_EARLY
        note_free_count();
#endif
#ifndef REALLOC_KEEPS_GAP
        give_back_tail(block, cost_of(size));
#endif
        note_free_count();
        return old;
    }
    give_back_tail(block, old_size);
    void *moved = my_malloc(size);
    if (moved != NULL) {
        memcpy(moved, old, old_size - UNIT);
        list_free(old);
    }
    return moved;
}

void *shorten(void *payload, size_t size)
{
    Header *block = header_of(payload);
    if (cost_of(size) > block->size)
        __builtin_trap();
#ifdef TRIM_LOSES_TAIL
    if (cost_of(size) < block->size) {
        give_back_tail(block, cost_of(size));
        next_of(block)->is_used = true;
    }
#endif
    give_back_tail(block, cost_of(size));
    return payload;
}
