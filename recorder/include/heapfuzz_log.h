/* Writes an allocation log from firmware, for `heapfuzz explain`. It is C99 and C++, needs no C
 * library, never allocates, and keeps no state. MIT OR Apache-2.0.
 *
 * Say where the text goes, and call the functions from your allocator or its wrappers:
 *
 *     #define HEAPFUZZ_LOG_WRITE(text, length) uart_write(text, length)
 *     #include "heapfuzz_log.h"
 *
 *     void *app_malloc(size_t size) {
 *         void *block = malloc(size);
 *         heapfuzz_log_malloc(block, size, HEAPFUZZ_LOG_CALLER);
 *         return block;
 *     }
 *
 * Each write is whole lines. Where tasks or interrupts allocate, call these functions under the
 * heap's lock, so that the lines are in the order of the calls. The write must not allocate.
 *
 * For FreeRTOS, put this in FreeRTOSConfig.h, and call heapfuzz_log_start(configTOTAL_HEAP_SIZE, 8)
 * first in main. The hooks run with the scheduler suspended, so the write must not block on it.
 *
 *     #define traceMALLOC(block, size) heapfuzz_log_malloc(block, size, HEAPFUZZ_LOG_CALLER)
 *     #define traceFREE(block, size) heapfuzz_log_free(block)
 */
#ifndef HEAPFUZZ_LOG_H
#define HEAPFUZZ_LOG_H

#include <stddef.h>
#include <stdint.h>

#ifndef HEAPFUZZ_LOG_WRITE
#error "define HEAPFUZZ_LOG_WRITE(text, length) before including heapfuzz_log.h"
#endif

/* Where the current function was called from. `heapfuzz explain --elf` turns it into a line. */
#ifndef HEAPFUZZ_LOG_CALLER
#ifdef __GNUC__
#define HEAPFUZZ_LOG_CALLER __builtin_return_address(0)
#else
#define HEAPFUZZ_LOG_CALLER NULL
#endif
#endif

/* The most that one call writes, with a closing zero that `length` leaves out. */
#define HEAPFUZZ_LOG_LONGEST (32 + 4 * (3 + 2 * sizeof(uintptr_t)))

static inline char *heapfuzz_log_put_(char *out, const char *label, uintptr_t number) {
    unsigned shift = 0;
    while (*label) *out++ = *label++;
    *out++ = '0';
    *out++ = 'x';
    while (number >> shift > 15) shift += 4;
    for (shift += 4; shift; shift -= 4) *out++ = "0123456789abcdef"[number >> (shift - 4) & 15];
    return out;
}

static inline void heapfuzz_log_end_(char *text, char *end) {
    *end++ = '\n';
    *end = 0;
    HEAPFUZZ_LOG_WRITE(text, (size_t)(end - text));
}

static inline char *heapfuzz_log_caller_(char *out, const void *caller) {
    if (!caller) return out;
    out = heapfuzz_log_put_(out, "@ ", (uintptr_t)caller);
    *out++ = ' ';
    return out;
}

/* Once at each boot, before the first allocation. `heap_size` is 0 if it is not known.
 * `included_header` is 0 if you log the sizes that the program asks for. */
static inline void heapfuzz_log_start(size_t heap_size, size_t included_header) {
    char text[HEAPFUZZ_LOG_LONGEST];
    char *out = heapfuzz_log_put_(text, "\n= Start\n= Heap ", heap_size);
    heapfuzz_log_end_(text, heapfuzz_log_put_(out, "\n= Header ", included_header));
}

/* After any allocation, and above all after one that failed. `caller` may be null. */
static inline void heapfuzz_log_malloc(const void *block, size_t size, const void *caller) {
    char text[HEAPFUZZ_LOG_LONGEST];
    char *out = heapfuzz_log_put_(heapfuzz_log_caller_(text, caller), "+ ", (uintptr_t)block);
    heapfuzz_log_end_(text, heapfuzz_log_put_(out, " ", size));
}

/* Before a free. */
static inline void heapfuzz_log_free(const void *block) {
    char text[HEAPFUZZ_LOG_LONGEST];
    heapfuzz_log_end_(text, heapfuzz_log_put_(text, "- ", (uintptr_t)block));
}

/* After a realloc of the block that was at address `old`, which returned `block`. */
static inline void heapfuzz_log_realloc(uintptr_t old, const void *block, size_t size,
                                        const void *caller) {
    char text[HEAPFUZZ_LOG_LONGEST];
    char *out = heapfuzz_log_put_(text, "< ", old);
    *out++ = '\n';
    out = heapfuzz_log_put_(heapfuzz_log_caller_(out, caller), "> ", (uintptr_t)block);
    heapfuzz_log_end_(text, heapfuzz_log_put_(out, " ", size));
}

#endif
