/* Shared by the test plug-ins. Each takes its variant or its fault from -D switches. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "heapfuzz.h"

typedef void (*visitor)(void *context, void *start, size_t size);

static inline size_t round_up(size_t size, size_t unit) { return (size + unit - 1) & -unit; }

static inline size_t padding(const void *address, size_t align) {
    return -(uintptr_t)address & (align - 1);
}

#ifdef CONTRACT
const char *heapfuzz_contract(void) { return CONTRACT; }
#endif
