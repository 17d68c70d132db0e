/* A malloc that maps its memory. Small blocks come in size classes, cut from chunks and cached by
 * each thread. A large block is a mapping of its own.
 *
 * -DFAULT=NAME plants one of the faults below. -DSBRK takes chunks from sbrk, -DNO_USABLE_SIZE
 * leaves that function out, and -DSTANDARD_NAMES drops the prefix `pm_`. -DPAUSES makes
 * the faults that are races all but certain. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    NONE,
    LOSES_BLOCKS,
    PILES_UP_MAPPINGS,
    PRODUCT_WRAPS,
    DIRTY_CALLOC,
    REALLOC_OF_NULL,
    FREE_OF_NULL,
    WEAK_MEMALIGN,
    USABLE_TOO_LARGE,
    USABLE_TOO_SMALL,
    TRUSTS_MMAP,
    LOSES_ON_FAILURE,
    STAYS_BROKEN,
    UNMAPS_LIVE_BLOCK,
    COPIES_NEW_SIZE,
    DROPS_CACHE_AT_EXIT,
    FREE_NEEDS_CACHE,
    FREE_TAKES_NO_LOCK,
    LOCKS_IN_BOTH_ORDERS,
    ONE_THREAD_ONLY,
};
#ifndef FAULT
#define FAULT NONE
#endif
#ifdef STANDARD_NAMES
#define NAME(name) name
#else
#define NAME(name) pm_##name
#endif

#define PAGE ((size_t)4096)
#define CHUNK (4 * PAGE)
#define HUGE (256 * PAGE)
#define CLASSES 7
#define SMALLEST ((size_t)32)
#define LARGEST (SMALLEST << (CLASSES - 1))
/* A thread takes so many blocks at a time, and caches up to twice as many. */
#define BATCH (FAULT == FREE_TAKES_NO_LOCK || FAULT == LOCKS_IN_BOTH_ORDERS ? 0 : 8)

/* Before each block. An aligned block lies `shift` bytes into a plain one. */
typedef struct {
    _Alignas(16) size_t usable;
    size_t shift;
} Header;

typedef struct Free {
    struct Free *next;
} Free;

typedef struct {
    Free *first;
    size_t count;
} List;

static List shared[CLASSES];
static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER, count_lock = PTHREAD_MUTEX_INITIALIZER;
static size_t blocks_out;
static bool is_broken, has_owner;
static pthread_t owner;
static pthread_key_t exit_key;
static pthread_once_t key_once = PTHREAD_ONCE_INIT;
static __thread List own_lists[CLASSES];
static __thread List *cache;

static Header *header_of(void *block)
{
    return (Header *)block - 1;
}

static void pause_for(int fault, unsigned milliseconds)
{
#ifdef PAUSES
    if (FAULT == fault)
        usleep(1000 * milliseconds);
#else
    (void)fault, (void)milliseconds;
#endif
}

static void push(List *list, Free *block)
{
    block->next = list->first;
    list->first = block;
    list->count++;
}

static Free *pop(List *list)
{
    Free *block = list->first;
    if (block) {
        list->first = block->next;
        list->count--;
    }
    return block;
}

static void *map(size_t size)
{
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return start == MAP_FAILED && FAULT != TRUSTS_MMAP ? NULL : start;
}

static char *new_chunk(void)
{
#ifdef SBRK
    char *start = sbrk(CHUNK + sizeof(Header));
    if (start == (char *)-1)
        return FAULT == TRUSTS_MMAP ? start : NULL;
    return start + -(uintptr_t)start % sizeof(Header);
#else
    return map(CHUNK);
#endif
}

static void refill(int class)
{
    size_t usable = SMALLEST << class, stride = sizeof(Header) + usable;
    char *chunk = new_chunk();
    for (size_t index = CHUNK / stride; chunk && index-- > 0;) {
        Header *header = (Header *)(chunk + index * stride);
        *header = (Header){usable, 0};
        push(&shared[class], (Free *)(header + 1));
    }
}

static void flush_cache(void *lists)
{
    pthread_mutex_lock(&list_lock);
    for (int class = 0; class < CLASSES && FAULT != DROPS_CACHE_AT_EXIT; class++)
        for (Free *block; (block = pop((List *)lists + class));)
            push(&shared[class], block);
    pthread_mutex_unlock(&list_lock);
    cache = NULL;
}

static void make_key(void)
{
    pthread_key_create(&exit_key, flush_cache);
}

static void start_cache(void)
{
    if (FAULT == ONE_THREAD_ONLY) {
        if (has_owner && !pthread_equal(owner, pthread_self()))
            abort();
        owner = pthread_self();
        has_owner = true;
    }
    if (!cache) {
        cache = own_lists;
        pthread_once(&key_once, make_key);
        pthread_setspecific(exit_key, cache);
    }
}

static int class_of(size_t size)
{
    int class = 0;
    while (SMALLEST << class < size)
        class++;
    return class;
}

static void *take_small(int class)
{
    if (!cache[class].first) {
        pause_for(FREE_TAKES_NO_LOCK, 1);
        pthread_mutex_lock(&list_lock);
        pause_for(LOCKS_IN_BOTH_ORDERS, 5);
        pthread_mutex_lock(&count_lock);
        if (!shared[class].first)
            refill(class);
        for (int taken = 0; taken <= BATCH && shared[class].first; taken++, blocks_out++)
            push(&cache[class], pop(&shared[class]));
        pthread_mutex_unlock(&count_lock);
        pthread_mutex_unlock(&list_lock);
    }
    return pop(&cache[class]);
}

static void give_small(int class, Free *block)
{
    if (FAULT == LOSES_BLOCKS && class == 3)
        return;
    if (cache[class].count + 1 <= 2 * BATCH) {
        push(&cache[class], block);
    } else if (FAULT == FREE_TAKES_NO_LOCK) {
        block->next = shared[class].first;
        pause_for(FREE_TAKES_NO_LOCK, 4);
        shared[class].first = block;
    } else {
        pthread_mutex_lock(FAULT == LOCKS_IN_BOTH_ORDERS ? &count_lock : &list_lock);
        pause_for(LOCKS_IN_BOTH_ORDERS, 5);
        pthread_mutex_lock(FAULT == LOCKS_IN_BOTH_ORDERS ? &list_lock : &count_lock);
        push(&shared[class], block);
        blocks_out--;
        pthread_mutex_unlock(&count_lock);
        pthread_mutex_unlock(&list_lock);
    }
}

static void *take_large(size_t size)
{
    if (size > PTRDIFF_MAX || is_broken)
        return NULL;
    size_t length = (size + sizeof(Header) + PAGE - 1) / PAGE * PAGE;
    /* This stands for a table that an allocator sets up beside a mapping. */
    void *table = FAULT == LOSES_ON_FAILURE ? mmap(NULL, HUGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) : NULL;
    Header *header = map(length);
    if (!header) {
        if (FAULT == STAYS_BROKEN)
            is_broken = true;
        return NULL;
    }
    if (table && table != MAP_FAILED)
        munmap(table, HUGE);
    *header = (Header){length - sizeof(Header), 0};
    return header + 1;
}

static void *take(size_t size)
{
    start_cache();
    return size <= LARGEST ? take_small(class_of(size)) : take_large(size);
}

static void give(void *block)
{
    if (FAULT != FREE_NEEDS_CACHE)
        start_cache();
    block = (char *)block - header_of(block)->shift;
    Header *header = header_of(block);
    size_t length = sizeof(Header) + header->usable;
    if (header->usable <= LARGEST)
        give_small(class_of(header->usable), block);
    else if (FAULT == PILES_UP_MAPPINGS && length > HUGE)
        mmap(header, length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    else
        munmap(header, length + (FAULT == UNMAPS_LIVE_BLOCK ? 2 * PAGE : 0));
}

static void *take_aligned(size_t align, size_t size)
{
    if (align <= sizeof(Header))
        return take(size);
    char *plain = size > PTRDIFF_MAX || align > PTRDIFF_MAX ? NULL : take(size + align);
    size_t shift = -(uintptr_t)plain % align;
    if (plain && shift > 0)
        *header_of(plain + shift) = (Header){header_of(plain)->usable - shift, shift};
    return plain ? plain + shift : NULL;
}

void *NAME(malloc)(size_t size)
{
    return take(size);
}

void NAME(free)(void *block)
{
    if (block || FAULT == FREE_OF_NULL)
        give(block);
}

void *NAME(calloc)(size_t count, size_t size)
{
    if (size > 0 && count > SIZE_MAX / size && FAULT != PRODUCT_WRAPS)
        return NULL;
    void *block = take(count * size);
    if (block && count * size <= (FAULT == DIRTY_CALLOC ? LARGEST / 2 : LARGEST))
        memset(block, 0, count * size);
    return block;
}

void *NAME(realloc)(void *old, size_t size)
{
    if (!old && FAULT != REALLOC_OF_NULL)
        return take(size);
    size_t usable = header_of(old)->usable;
    if (size <= usable)
        return old;
    void *block = take(size);
    if (block) {
        /* Among small blocks, the bytes that it should not read are always mapped. */
        bool copies_more = FAULT == COPIES_NEW_SIZE && size <= 4 * SMALLEST && (uintptr_t)old % PAGE < PAGE / 2;
        memmove(block, old, copies_more ? size : usable);
        give(old);
    }
    return block;
}

void *NAME(aligned_alloc)(size_t align, size_t size)
{
    return take_aligned(align, size);
}

void *NAME(memalign)(size_t align, size_t size)
{
    return take_aligned(FAULT == WEAK_MEMALIGN && align > 64 ? 64 : align, size);
}

int NAME(posix_memalign)(void **block, size_t align, size_t size)
{
    *block = take_aligned(align, size);
    return *block ? 0 : ENOMEM;
}

#ifndef NO_USABLE_SIZE
size_t NAME(malloc_usable_size)(void *block)
{
    size_t usable = header_of(block)->usable;
    return FAULT == USABLE_TOO_LARGE ? usable + sizeof(Header) : FAULT == USABLE_TOO_SMALL ? usable - 1 : usable;
}
#endif
