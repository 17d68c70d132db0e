/* Firmware with a pool of 64 blocks, which logs through heapfuzz_log.h and leaks. It is run on the
 * host, and only linked for other processors. */
#include <stddef.h>

long write(int descriptor, const void *text, size_t length);
#define HEAPFUZZ_LOG_WRITE(text, length) write(1, text, length)
#include "heapfuzz_log.h"

enum { BLOCKS = 64, BLOCK = 48 };
static _Alignas(16) char pool[BLOCKS][BLOCK];
static char used[BLOCKS];
void *volatile kept;

__attribute__((noinline)) void *pool_get(size_t size) {
    int at = 0;
    while (at < BLOCKS && used[at]) at++;
    void *block = at < BLOCKS ? (used[at] = 1, pool[at]) : NULL;
    heapfuzz_log_malloc(block, size, HEAPFUZZ_LOG_CALLER);
    return block;
}

static inline __attribute__((always_inline)) void *xmalloc(size_t size) { return pool_get(size); }

__attribute__((noinline)) int subscribe(void) {
    kept = xmalloc(40); /* leaks */
    return kept != NULL;
}

int main(void) {
    heapfuzz_log_start(sizeof pool, 0);
    for (;;) {
        char *frame = pool_get(20);
        heapfuzz_log_realloc((uintptr_t)frame, frame, 40, NULL);
        if (!subscribe()) return 0;
        heapfuzz_log_free(frame);
        used[(unsigned)(frame - pool[0]) / BLOCK] = 0;
    }
}

#if !__STDC_HOSTED__
long write(int descriptor, const void *text, size_t length) {
    for (const char *next = text; length--;) *(volatile char *)0x40000000 = *next++;
    return descriptor;
}
#endif
