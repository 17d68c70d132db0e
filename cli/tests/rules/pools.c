/* Sound heaps that spend much on a small block. The macro DESIGN picks one. */
#include <stdbool.h>
#include <stddef.h>

/* Three slots of a page each. */
#define PAGE_FOR_EACH_BLOCK 1
/* A few small slots, and one large one for whatever they cannot serve. */
#define FALLS_BACK 2
/* Three pages, each of which serves the one size that it was first asked for. */
#define PAGE_FOR_EACH_SIZE 3
/* Blocks side by side, but never more than four. */
#define SMALL_TABLE 4

#define PAGE 4096
static _Alignas(PAGE) char array[3 * PAGE];

static struct {
    char *start;
    size_t size;
} live[3 * PAGE / 16];
static size_t live_count;

static bool is_free(char *start, size_t size)
{
    for (size_t index = 0; index < live_count; index++)
        if (start < live[index].start + live[index].size && live[index].start < start + size)
            return false;
    return true;
}

static bool page_takes(char *page, size_t size)
{
    for (size_t index = 0; index < live_count; index++)
        if (live[index].start >= page && live[index].start < page + PAGE)
            return live[index].size == size;
    return true;
}

/* The first free slot of `size` bytes among those `step` apart. */
static void *take(char *from, char *to, size_t size, size_t step)
{
    for (char *start = from; start + size <= to; start += step)
        if (is_free(start, size)) {
            live[live_count].start = start;
            live[live_count++].size = size;
            return start;
        }
    return NULL;
}

void *pool_malloc(size_t size)
{
    char *end = array + sizeof array;
    void *block = NULL;
    if (size > sizeof array)
        return NULL;
    switch (DESIGN) {
    case PAGE_FOR_EACH_BLOCK:
        return size <= PAGE ? take(array, end, PAGE, PAGE) : NULL;
    case FALLS_BACK:
        block = size <= 32 ? take(array, array + 128, 32, 32) : NULL;
        return block || size > 2 * PAGE ? block : take(array + PAGE, end, 2 * PAGE, PAGE);
    case PAGE_FOR_EACH_SIZE:
        size = size / 128 * 128 + 128;
        for (char *page = array; block == NULL && page < end; page += PAGE)
            block = page_takes(page, size) ? take(page, page + PAGE, size, size) : NULL;
        return block;
    default:
        return live_count < 4 ? take(array, end, size / 64 * 64 + 64, 64) : NULL;
    }
}

void pool_free(void *block)
{
    for (size_t index = 0; index < live_count; index++)
        if (live[index].start == block)
            live[index] = live[--live_count];
}
