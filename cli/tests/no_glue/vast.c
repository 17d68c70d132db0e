/* A free list for each power of two, each in its own terabyte of one mapping of 32 TiB. */
#include <stddef.h>
#include <sys/mman.h>

#define LEAST_CLASS 4
#define LAST_CLASS 26
#define TERABYTE_BITS 40

static char *base;
static size_t used[LAST_CLASS + 1];
static void *free_lists[LAST_CLASS + 1];

void *vast_malloc(size_t size)
{
    if (base == NULL)
        base = mmap(NULL, (size_t)32 << TERABYTE_BITS, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (base == MAP_FAILED || size > (size_t)1 << LAST_CLASS)
        return NULL;
    size_t class = LEAST_CLASS;
    while ((size_t)1 << class < size)
        class++;
    void *block = free_lists[class];
    if (block != NULL) {
        free_lists[class] = *(void **)block;
        return block;
    }
    block = base + (class << TERABYTE_BITS) + used[class];
    used[class] += (size_t)1 << class;
#ifdef OVERLAPS
    if (used[class] > 100 << 20)
        used[class] -= 16;
#endif
    return block;
}

void vast_free(void *block)
{
    if (block == NULL)
        return;
    size_t class = (size_t)((char *)block - base) >> TERABYTE_BITS;
    *(void **)block = free_lists[class];
    free_lists[class] = block;
}
