/* The checker of exported programs, with every part that one kind of heap can have.
 * The compiler's command defines HAS_REGIONS, HAS_BACKING and HAS_ATTEMPTS. */
#include "headers.c"

#define HAS_THREADS 1
#define HAS_USABLE_SIZE 1
#define HAS_INIT (!HAS_REGIONS)
#define HAS_DESTROY HAS_REGIONS

#define CALLS_take_zeroed 1
#define CALLS_take_resized 1
#define CALLS_watch 1
#define CALLS_release_all 1
#define CALLS_on_thread 1
#define CALLS_end_thread 1
#define CALLS_race 1
#define CALLS_expect_granted 1
#define CALLS_expect_count 1
#define CALLS_expect_all 1
#define CALLS_repeat 1
#define CALLS_extend HAS_REGIONS
#define CALLS_add_region HAS_REGIONS
#define CALLS_expect_elsewhere HAS_REGIONS
#define CALLS_walk HAS_REGIONS
#define CALLS_by_posix_memalign (!HAS_REGIONS)
#define CALLS_add_touching HAS_REGIONS
#define CALLS_expect_errno (!HAS_REGIONS)
#define CALLS_bad_posix_memalign (!HAS_REGIONS)
#define CALLS_bad_aligned_alloc (!HAS_REGIONS)
#define CALLS_free_by_realloc (!HAS_REGIONS)
#define CALLS_fail_next_calls HAS_BACKING
#define CALLS_adjoin_mappings HAS_BACKING

#if HAS_REGIONS
extern const volatile struct Plugin {
    void *(*init)(void *, size_t);
    void (*destroy)(void *);
    void *(*alloc)(void *, size_t, size_t);
    bool (*add_region)(void *, void *, size_t);
    bool (*extend)(void *, size_t);
    size_t (*usable_size)(void *, void *);
    void (*walk_free)(void *, void (*)(void *, void *, size_t), void *);
} heap;
#define ALLOCATE(size) heap.alloc(state, size, 1)
#else
extern const volatile struct Malloc {
    void (*init)(void);
    void *(*malloc)(size_t);
    void (*free)(void *);
    void *(*realloc)(void *, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    int (*posix_memalign)(void **, size_t, size_t);
    size_t (*usable_size)(void *);
} heap;
#define ALLOCATE(size) heap.malloc(size)
#endif

#define BLOCKS 2
#define LARGEST_FILLED 1024
#define MIN_ALIGN 1
#define PLAIN_ALIGN 1
#define WEAK_ALIGN false
#define IS_POSIX true
#define ADDRESSABLE true
#define FRESH_ZERO false
#define FREES true
#define MAY_DECLINE true
#define HEAP_SIZE 4096
#define HEAP_OFFSET 0
#define QUOTA 4096
#define SPAN 4194304
#define REGION_SPACING 65536
#define GAP_BELOW 65536
#define ATTEMPTS 3000

#if SIZE_MAX > UINT32_MAX
#include "wide.c"
#endif
#include "may_abort.c"
#include "start.c"
#include "backing.c"
#include "regions.c"
#include "blocks.c"
#include "posix.c"
#include "threads.c"
#include "endings.c"

static void part(void)
{
    expect_granted(take_zeroed(0, 8, 1, MAY_ABORT(ALLOCATE(8))));
    watch(0, 8);
    take_resized(0, 16, 1, false, ALLOCATE(16));
    release_all();
}

/* It calls each function that a trace can, so that one that nothing calls is reported. */
static void trace(void)
{
    on_thread(1, part);
    race((Part[THREADS]){[0] = part, [1] = part});
    end_thread(1);
    expect_count("free_bytes", 1, 0, 2);
    expect_all(1, (size_t[][2]){{8, 1}});
#if HAS_REGIONS
    extend(64);
    add_region(64, 0, ABOVE);
    add_touching(64, true);
    expect_elsewhere(0, 0);
    walk();
#else
    free_by_realloc(by_posix_memalign(64, 64));
    expect_errno(true, false);
    bad_posix_memalign(3);
    bad_aligned_alloc(3);
#endif
#if HAS_BACKING
    fail_next_calls(1);
    adjoin_mappings();
    repeat(part, 2, 4096);
#else
    repeat(part, 2);
#endif
}

#include "main.c"
