/* A malloc of equal slots that keeps every rule of POSIX. Each macro in capitals changes one thing. */
#include <errno.h>
#include <stdbool.h>
#include <stddef.h>

#ifndef SKEW
#define SKEW(size) 0 /* how far into its slot a block starts */
#endif
#define SLOTS 32
#define SLOT 128
#define LARGEST 120

static _Alignas(SLOT) char slots[SLOTS][SLOT];
static bool is_used[SLOTS];
static _Alignas(16) char nothing;

static void *take_slot(size_t size)
{
    for (int slot = 0; size <= LARGEST && slot < SLOTS; slot++)
        if (!is_used[slot]) {
            is_used[slot] = true;
            return slots[slot];
        }
    return NULL;
}

static void *refuse(void)
{
#ifndef FORGETS_ERRNO
    errno = ENOMEM;
#endif
    return NULL;
}

void *my_malloc(size_t size)
{
#ifdef SHARES_EMPTY_BLOCKS
    if (size == 0)
        return &nothing;
#endif
    char *block = take_slot(size);
    return block ? block + (SKEW(size)) : refuse();
}

void my_free(void *block)
{
    if (block != NULL && block != &nothing)
        is_used[((char *)block - slots[0]) / SLOT] = false;
}

#ifdef WITH_REALLOC
void *my_realloc(void *block, size_t size)
{
    if (block == NULL || block == &nothing)
        return my_malloc(size);
    if (size > 0)
        return size <= LARGEST ? block : refuse();
#ifndef LOSES_IN_REALLOC_TO_ZERO
    my_free(block);
#endif
    return NULL;
}
#endif

int my_posix_memalign(void **out, size_t align, size_t size)
{
#ifndef TAKES_ANY_ALIGNMENT
    if (align < sizeof(void *) || (align & (align - 1)) != 0)
        return EINVAL;
#endif
    void *block = align <= SLOT ? take_slot(size) : NULL;
#ifdef FAILS_WITH_MINUS_ONE
    if (block == NULL)
        return -1;
#endif
#ifdef FAILURE_SETS_POINTER
    *out = &nothing;
#endif
#ifndef SUCCEEDS_WITH_NULL
    if (block == NULL)
        return ENOMEM;
#endif
    *out = block;
    return 0;
}
