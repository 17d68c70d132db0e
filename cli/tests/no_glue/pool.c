/* A first-fit heap in a static array. Its names, variants and faults come from -D switches. */
#include <stdint.h>
#include <string.h>

#ifndef PREFIX
#define PREFIX
#endif
#define JOIN(first, second) first##second
#define EXPAND(first, second) JOIN(first, second)
#define NAME(role) EXPAND(PREFIX, role)

#ifdef THREADS
#include <pthread.h>
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
#define LOCK() pthread_mutex_lock(&mutex)
#define UNLOCK() pthread_mutex_unlock(&mutex)
#else
#define LOCK()
#define UNLOCK()
#endif

/* Sizes count in headers, and include the header. */
struct header {
    uint32_t size, is_used;
};

#define LENGTH 1024
static _Alignas(8) struct header heap[LENGTH];
static unsigned long frees;

static void *take(size_t wanted) {
    if (heap->size == 0) heap->size = LENGTH;
    for (struct header *at = heap; at < heap + LENGTH; at += at->size) {
        if (at->is_used) continue;
        while (at + at->size < heap + LENGTH && !at[at->size].is_used) at->size += at[at->size].size;
        if (at->size < wanted) continue;
        if (at->size > wanted) at[wanted] = (struct header){at->size - wanted, 0};
        *at = (struct header){wanted, 1};
        return at + 1;
    }
    return NULL;
}

void *NAME(malloc)(size_t size) {
#ifdef RIGHT_ONLY_ON_64_BITS
    if (size > UINT32_MAX) return NULL;
#else
    if (size > sizeof heap) return NULL;
#endif
#ifdef ON_MALLOC
    ON_MALLOC;
#endif
    LOCK();
    void *block = take((size + 7) / 8 + 1);
    UNLOCK();
    return block;
}

#ifndef WITHOUT_FREE
void NAME(free)(void *block) {
    if (!block) return;
    LOCK();
    ((struct header *)block)[-1].is_used = 0;
#ifdef COUNTS_OUTSIDE_THE_LOCK
    UNLOCK();
    frees++;
#else
    frees++;
    UNLOCK();
#endif
}
#endif

/* An optimiser would make this a call of calloc, and a loader would send it to the C library. */
void *NAME(calloc)(size_t count, size_t size) {
    if (size && count > SIZE_MAX / size) return NULL;
    void *block = NAME(malloc)(count * size);
    return block ? memset(block, 0, count * size) : NULL;
}

size_t NAME(malloc_usable_size)(void *block) { return 8 * (((struct header *)block)[-1].size - 1); }

int NAME(check)(void) { return heap->size > LENGTH; }

unsigned long count_of_frees(void) { return frees; }

#ifdef SECOND_HEAP
void *spare_malloc(size_t size) { return NULL; }
void spare_free(void *block) {}
#endif
