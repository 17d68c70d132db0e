/* The plug-in interface of heapfuzz. Build a shared library that defines these functions and give
 * its path wherever a command takes a SUBJECT.
 *
 * Only one heap exists at a time in a process, so the state may live in globals, as long as
 * heapfuzz_init resets all of it. The memory that it is given holds garbage. */
#ifndef HEAPFUZZ_H
#define HEAPFUZZ_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#pragma GCC visibility push(default)
#endif

/* Required. */

/* Builds a heap over the region. The result is passed back as `heap` and need not point at
 * anything. NULL declines the region, which is no finding. */
void *heapfuzz_init(void *start, size_t size);
/* `align` is a power of two, and `size` may be as large as SIZE_MAX. NULL is a refusal. */
void *heapfuzz_alloc(void *heap, size_t size, size_t align);
/* `size` and `align` are those that the block was last requested with. */
void heapfuzz_free(void *heap, void *block, size_t size, size_t align);

/* Optional, found by name. Each switches on more operations or checks. */

/* Space-separated key=value, with decimal numbers, such as "max_align=16 recovers=steady".
 * `heapfuzz profile` prints every key. By default there are no limits. */
const char *heapfuzz_contract(void);
/* The address of any function or variable of the allocator. Before each heapfuzz_init, the
 * variables of the library that holds it are put back as they were loaded. Only on Linux. */
const void *heapfuzz_globals(void);
/* Called before the next heapfuzz_init. */
void heapfuzz_destroy(void *heap);
void *heapfuzz_alloc_zeroed(void *heap, size_t size, size_t align);
/* `new_size` is never 0. After a refusal, NULL, the block is live and unchanged. The block keeps
 * its alignment. For C's own realloc, which does not promise that, say realloc_keeps_align=no. */
void *heapfuzz_realloc(void *heap, void *block, size_t old_size, size_t align, size_t new_size);
/* The same for a function that only shrinks: `new_size` is from 1 to `old_size`. */
void *heapfuzz_trim(void *heap, void *block, size_t old_size, size_t align, size_t new_size);
/* A realloc with a new alignment. With `zeroed`, the bytes that the block gains are zero. */
void *heapfuzz_resize(void *heap, void *block, size_t old_size, size_t old_align, size_t new_size,
                      size_t new_align, bool zeroed);
/* Frees every block at once, as an arena does. */
void heapfuzz_reset(void *heap);
/* Adds a region, above or below the others. It may touch one of them, unless
 * touching_regions=no. False declines it. */
bool heapfuzz_add_region(void *heap, void *start, size_t size);
/* Grows the region added last by the `by` bytes after its end. False declines them all. */
bool heapfuzz_extend(void *heap, size_t by);
/* Must return to its first value once everything is freed, unless recovers=steady. */
size_t heapfuzz_free_bytes(void *heap);
/* The least that heapfuzz_free_bytes has ever been. */
size_t heapfuzz_min_free_bytes(void *heap);
/* The bytes in use, and all that the heap manages. */
size_t heapfuzz_used_bytes(void *heap);
size_t heapfuzz_total_bytes(void *heap);
/* The bytes of a live block that its owner may use. All of them are written. */
size_t heapfuzz_usable_size(void *heap, void *block);
/* Checks the heap's own invariants. 0 means that they hold. */
int heapfuzz_check(void *heap);
/* Visits every free range once, in any order, with or without its header. */
void heapfuzz_walk_free(void *heap, void (*visit)(void *context, void *start, size_t size),
                        void *context);

#if defined(__GNUC__)
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
