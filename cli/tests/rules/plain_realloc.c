/* A plug-in whose realloc is C's own: a block that moves keeps only the alignment of malloc. */
#include "list.h"

const char *heapfuzz_contract(void)
{
    return "min_align=16 max_align=256 max_size=65536 heap_align=16 min_heap=64 max_heap=1048576";
}

void *heapfuzz_init(void *start, size_t size)
{
    list_init(start, size);
    return start;
}

/* The address to free is kept just before the block. */
void *heapfuzz_alloc(void *heap, size_t size, size_t align)
{
    align = align < 16 ? 16 : align;
    char *raw = list_alloc(size + align);
    if (raw == NULL)
        return NULL;
    char **block = (char **)(raw + align - (uintptr_t)raw % align);
    block[-1] = raw;
    return block;
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align)
{
    list_free(((char **)block)[-1]);
}

void *heapfuzz_realloc(void *heap, void *block, size_t old_size, size_t align, size_t new_size)
{
    void *moved = heapfuzz_alloc(heap, new_size, 1);
    if (moved != NULL) {
        memcpy(moved, block, old_size < new_size ? old_size : new_size);
        heapfuzz_free(heap, block, old_size, align);
    }
    return moved;
}
