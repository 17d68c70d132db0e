/* A sound heap for the tests beside it: blocks with a header, merged when they are searched. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    size_t size; /* with this header */
    size_t is_used;
} Header;

#define UNIT sizeof(Header)
static char *heap_start, *heap_end;
static size_t free_count;

static Header *next_of(Header *block)
{
    return (Header *)((char *)block + block->size);
}

static Header *header_of(void *payload)
{
    return (Header *)payload - 1;
}

static size_t cost_of(size_t size)
{
    if (size > (size_t)(heap_end - heap_start))
        return SIZE_MAX;
    return UNIT + (size + !size + UNIT - 1) / UNIT * UNIT;
}

static void list_init(void *start, size_t size)
{
    free_count = size / UNIT * UNIT;
    heap_start = start;
    heap_end = heap_start + free_count;
    *(Header *)start = (Header){free_count, false};
}

static void absorb_free_neighbours(Header *block)
{
    while ((char *)next_of(block) < heap_end && !next_of(block)->is_used) {
        if (block->is_used)
            free_count -= next_of(block)->size;
        block->size += next_of(block)->size;
    }
}

/* Frees all but the first `cost` bytes of a block that is in use. */
static void give_back_tail(Header *block, size_t cost)
{
    size_t tail = block->size - cost;
    block->size = cost;
    free_count += tail;
    if (tail > 0)
        *next_of(block) = (Header){tail, false};
}

/* The first free block with room, whole. */
static Header *take_whole(size_t cost)
{
    for (Header *block = (Header *)heap_start; (char *)block < heap_end; block = next_of(block)) {
        if (block->is_used)
            continue;
        absorb_free_neighbours(block);
        if (block->size >= cost) {
            block->is_used = true;
            free_count -= block->size;
            return block;
        }
    }
    return NULL;
}

static void *list_alloc(size_t size)
{
    Header *block = take_whole(cost_of(size));
    if (block == NULL)
        return NULL;
    give_back_tail(block, cost_of(size));
    return block + 1;
}

static void list_free(void *payload)
{
    if (payload == NULL)
        return;
    header_of(payload)->is_used = false;
    free_count += header_of(payload)->size;
}
