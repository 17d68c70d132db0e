/* The plug-in of heap.c, which runs the statements of ON_ALLOC before each allocation. */
#define heapfuzz_alloc plain_alloc
#include "heap.c"
#undef heapfuzz_alloc

#define CRASH (*(volatile int *)8 = 0)
#ifndef ALSO_ON_ALLOC
#define ALSO_ON_ALLOC
#endif

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    ON_ALLOC;
    ALSO_ON_ALLOC;
    return plain_alloc(heap, size, align);
}
