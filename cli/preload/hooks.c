/* Stands in for the allocation functions, and passes each call on to the real one. */
#include "preload.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))

static struct {
    void *(*malloc)(size_t);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void (*free)(void *);
    void *(*memalign)(size_t, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    int (*posix_memalign)(void **, size_t, size_t);
    void *(*valloc)(size_t);
    void *(*pvalloc)(size_t);
    int (*dlclose)(void *);
} real;

static bool ready;
/* Set inside a hook. A call that the allocator or a signal handler nests in it is not logged. */
static __thread bool busy;

/* dlsym may allocate, before there is an allocator to call. These blocks are never reused. */
static _Alignas(16) char early[4096];
static size_t early_used;

static void *early_alloc(size_t size) {
    if (size >= sizeof early - early_used) return NULL;
    char *block = early + early_used;
    early_used += (size + 16) & ~(size_t)15;
    return block;
}

static bool is_early(void *block) { return (uintptr_t)block - (uintptr_t)early < sizeof early; }

/* The first call comes before there are threads, since starting one allocates. */
__attribute__((constructor)) static void init(void) {
    if (ready || busy) return;
    int saved = errno;
    busy = true;
#define FIND(name) real.name = (__typeof__(real.name))dlsym(RTLD_NEXT, #name)
    FIND(free), FIND(realloc), FIND(malloc), FIND(calloc), FIND(memalign), FIND(aligned_alloc);
    FIND(posix_memalign), FIND(valloc), FIND(pvalloc), FIND(dlclose);
    log_init();
    ready = true;
    busy = false;
    errno = saved;
}

/* Whether this call is to be logged. If so, the hook must end with `leave`. */
static inline bool enter(void) {
    if (!ready) init();
    if (busy) return false;
    return busy = true;
}

static inline void leave(int error) {
    busy = false;
    errno = error;
}

/* A block is logged after it is granted and before it is released, so the order in the log is
 * true whatever other threads do. */
static void *granted(char kind, void *block, size_t size, size_t align, void *frame, void *caller) {
    int error = errno;
    struct stack stack;
    unwind(&stack, frame, caller);
    if (log_begin()) {
        log_request(kind, block, size, &stack, align);
        log_end();
    }
    leave(error);
    return block;
}

/* The frame must outlive the call, so that must not become a jump. */
#define GRANTED(kind, call, size, align)                                                        \
    ({                                                                                          \
        void *result = granted(kind, call, size, align, __builtin_frame_address(0),             \
                               __builtin_return_address(0));                                    \
        __asm__ volatile("" ::: "memory");                                                      \
        result;                                                                                 \
    })

static size_t product(size_t count, size_t size) {
    size_t total;
    return __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total;
}

EXPORT void *malloc(size_t size) {
    if (!enter()) return real.malloc ? real.malloc(size) : early_alloc(size);
    return GRANTED('+', real.malloc(size), size, 0);
}

EXPORT void *calloc(size_t count, size_t size) {
    if (!enter()) return real.calloc ? real.calloc(count, size) : early_alloc(product(count, size));
    return GRANTED('c', real.calloc(count, size), product(count, size), 0);
}

EXPORT void *memalign(size_t align, size_t size) {
    if (!enter()) return real.memalign(align, size);
    return GRANTED('a', real.memalign(align, size), size, align);
}

EXPORT void *aligned_alloc(size_t align, size_t size) {
    if (!enter()) return real.aligned_alloc(align, size);
    return GRANTED('a', real.aligned_alloc(align, size), size, align);
}

EXPORT void *valloc(size_t size) {
    if (!enter()) return real.valloc(size);
    return GRANTED('a', real.valloc(size), size, getpagesize());
}

EXPORT void *pvalloc(size_t size) {
    if (!enter()) return real.pvalloc(size);
    return GRANTED('a', real.pvalloc(size), size, getpagesize());
}

EXPORT int posix_memalign(void **out, size_t align, size_t size) {
    if (!enter()) return real.posix_memalign(out, align, size);
    int status = real.posix_memalign(out, align, size);
    if (status == EINVAL) {
        leave(errno);
    } else {
        GRANTED('a', status ? NULL : *out, size, align);
    }
    return status;
}

/* glibc's reallocarray comes here too. */
EXPORT void *realloc(void *old, size_t size) {
    if (is_early(old)) {
        size_t left = early + sizeof early - (char *)old;
        void *block = malloc(size);
        return block ? memmove(block, old, size < left ? size : left) : NULL;
    }
    if (!enter()) return real.realloc ? real.realloc(old, size) : early_alloc(size);
    int error = errno;
    struct stack stack;
    unwind(&stack, __builtin_frame_address(0), __builtin_return_address(0));
    /* With the lock held, no thread can log the old address as its own before this is logged. */
    bool logging = log_begin();
    errno = error;
    void *block = real.realloc(old, size);
    error = errno;
    if (logging) {
        log_request('r', block, size, &stack, (uintptr_t)old);
        log_end();
    }
    leave(error);
    return block;
}

EXPORT void free(void *block) {
    if (!block || is_early(block)) return;
    if (!enter()) {
        real.free(block);
        return;
    }
    int error = errno;
    if (log_begin()) {
        log_free(block);
        log_end();
    }
    real.free(block);
    leave(error);
}

EXPORT int dlclose(void *library) {
    init();
    int status = real.dlclose(library);
    if (enter()) {
        int error = errno;
        unwind_forget();
        if (log_begin()) {
            log_forget_code();
            log_end();
        }
        leave(error);
    }
    return status;
}
