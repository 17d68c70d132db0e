/* Shared by the test plug-ins. Each takes its variant or its fault from -D switches. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "heapfuzz.h"

typedef void (*visitor)(void *context, void *start, size_t size);

static inline size_t round_up(size_t size, size_t unit) { return (size + unit - 1) & -unit; }

/* Whether rounding `size` up, or adding a header, could pass SIZE_MAX. */
static inline bool would_wrap(size_t size) {
#ifdef WRAPS
    return false;
#endif
    return size > PTRDIFF_MAX;
}

static inline size_t padding(const void *address, size_t align) {
    return -(uintptr_t)address & (align - 1);
}

#ifdef CONTRACT
const char *heapfuzz_contract(void) { return CONTRACT; }
#endif
