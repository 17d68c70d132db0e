#if HAS_BACKING

/* The allocator's calls of mmap and sbrk come here. They keep to a quota and can be made to fail.
 * The first quarter of the window is for sbrk. Mappings lie above it, with a page between them, or
 * else each just below the last. A reservation that does not fit is left to the kernel. */
#define WINDOW ((size_t)1 << (sizeof(size_t) == 4 ? 28 : 35))
enum { UNMAPPED, RESERVED, ACCESSIBLE };
static unsigned char pages[WINDOW / PAGE];
static uintptr_t window, program_break;
static size_t accessible, most_accessible = SIZE_MAX, largest_call = SIZE_MAX;
static unsigned failures, backing_calls;
static bool is_adjoining;
static __thread bool was_refused, is_exempt;
static pthread_mutex_t backing_lock = PTHREAD_MUTEX_INITIALIZER;

static void lock_backing(void)
{
    pthread_mutex_lock(&backing_lock);
    backing_calls++;
    if (window == 0)
        program_break = window = reserve(WINDOW);
}

static void *unlock_backing(void *result)
{
    pthread_mutex_unlock(&backing_lock);
    return result;
}

/* The pages of a range that are in the window. */
#define EACH_PAGE(page, start, size) \
    for (size_t page = ((uintptr_t)(start) - window) / PAGE, left = (size) / PAGE + ((size) % PAGE != 0); \
         left > 0 && page < WINDOW / PAGE; page++, left--)

static void mark(void *start, size_t size, int state)
{
    EACH_PAGE(page, start, size) {
        accessible += PAGE * (state == ACCESSIBLE) - PAGE * (pages[page] == ACCESSIBLE);
        pages[page] = (unsigned char)state;
    }
}

static size_t not_accessible(void *start, size_t size)
{
    size_t bytes = 0;
    EACH_PAGE(page, start, size)
        bytes += PAGE * (pages[page] != ACCESSIBLE);
    return bytes;
}

/* The highest place for `size` bytes among the pages from `first` to `end`. */
static void *highest_room(size_t first, size_t end, size_t size)
{
    size_t run = 0;
    for (size_t page = end; page > first && size < WINDOW; page--) {
        run = pages[page - 1] == UNMAPPED ? run + 1 : 0;
        if (run * PAGE >= size)
            return (void *)(window + (page - 1) * PAGE);
    }
    return NULL;
}

static void *find_room(size_t size)
{
    if (is_adjoining) {
        void *below = highest_room(WINDOW / PAGE / 8, WINDOW / PAGE / 4, size);
        return below ? below : highest_room(WINDOW / PAGE / 4, WINDOW / PAGE, size);
    }
    size_t run = 0;
    for (size_t page = WINDOW / PAGE / 4 - 1; page < WINDOW / PAGE && size < WINDOW; page++) {
        run = pages[page] == UNMAPPED ? run + 1 : 0;
        if (run * PAGE >= size + 2 * PAGE)
            return (void *)(window + (page + 2 - run) * PAGE);
    }
    return NULL;
}

/* Decides on a call that needs `more` accessible bytes. */
static bool allow(size_t more)
{
    /* A vast table of pages is mapped before the quota starts. */
    bool is_within_quota = most_accessible == SIZE_MAX || (more < WINDOW && accessible + more <= most_accessible);
    bool fits = more <= largest_call && (more == 0 || is_within_quota);
    if (is_exempt || (fits && failures == 0))
        return true;
    failures -= fits;
    was_refused = true;
    errno = ENOMEM;
    return false;
}

static void *map(void *address, size_t size, int protection, int flags, int file, int64_t offset)
{
    bool is_new = !(flags & MAP_FIXED), is_reserved = protection == PROT_NONE;
    size_t more = is_reserved ? 0 : is_new ? size : not_accessible(address, size);
    bool only_reads_a_file = !(flags & (MAP_ANONYMOUS | MAP_SHARED)) && protection == PROT_READ;
    if (is_new && only_reads_a_file)
        return system_mmap(address, size, protection, flags, file, offset);
    if ((is_new || more > 0) && !allow(more))
        return MAP_FAILED;
    if (!address && !(flags & MAP_32BIT))
        address = find_room(size);
    void *start = system_mmap(address, size, protection, flags, file, offset);
    if (start != MAP_FAILED)
        mark(start, size, is_reserved ? RESERVED : ACCESSIBLE);
    return start;
}

static int unmap(void *start, size_t size)
{
    int result = (int)syscall(SYS_munmap, start, size);
    mark(start, result == 0 ? size : 0, UNMAPPED);
    return result;
}

#define HOOK(name, result, parameters) \
    __attribute__((weak)) result hook_##name parameters __asm__(#name); \
    result hook_##name parameters

HOOK(mmap64, void *, (void *address, size_t size, int protection, int flags, int file, int64_t offset))
{
    lock_backing();
    return unlock_backing(map(address, size, protection, flags, file, offset));
}

HOOK(mmap, void *, (void *address, size_t size, int protection, int flags, int file, long offset))
{
    lock_backing();
    return unlock_backing(map(address, size, protection, flags, file, offset));
}

HOOK(munmap, int, (void *start, size_t size))
{
    lock_backing();
    int result = unmap(start, size);
    unlock_backing(NULL);
    return result;
}

HOOK(mprotect, int, (void *start, size_t size, int protection))
{
    lock_backing();
    size_t more = protection == PROT_NONE ? 0 : not_accessible(start, size);
    int result = more > 0 && !allow(more) ? -1 : (int)syscall(SYS_mprotect, start, size, protection);
    mark(start, result == 0 ? size : 0, protection == PROT_NONE ? RESERVED : ACCESSIBLE);
    unlock_backing(NULL);
    return result;
}

HOOK(mremap, void *, (void *old, size_t old_size, size_t size, int flags, ...))
{
    void *target = NULL;
    if (flags & MREMAP_FIXED) {
        __builtin_va_list rest;
        __builtin_va_start(rest, flags);
        target = __builtin_va_arg(rest, void *);
        __builtin_va_end(rest);
    }
    lock_backing();
    size_t replaced = target ? size - not_accessible(target, size) : 0;
    size_t gained = size > old_size ? size - old_size : 0;
    if (gained > 0 && !allow(gained > replaced ? gained - replaced : 0))
        return unlock_backing(MAP_FAILED);
    /* It grows in place if it can. */
    int first_try = flags == MREMAP_MAYMOVE ? 0 : flags;
    void *start = (void *)syscall(SYS_mremap, old, old_size, size, first_try, target), *room = find_room(size);
    if (start == MAP_FAILED && flags == MREMAP_MAYMOVE && room)
        start = (void *)syscall(SYS_mremap, old, old_size, size, MREMAP_MAYMOVE | MREMAP_FIXED, room);
    if (start != MAP_FAILED) {
        mark(old, flags & ~(MREMAP_MAYMOVE | MREMAP_FIXED) ? 0 : old_size, UNMAPPED);
        mark(start, size, ACCESSIBLE);
    }
    return unlock_backing(start);
}

HOOK(sbrk, void *, (intptr_t by))
{
    lock_backing();
    uintptr_t old = program_break, wanted = old + (uintptr_t)by;
    uintptr_t old_end = (old + PAGE - 1) / PAGE * PAGE, end = (wanted + PAGE - 1) / PAGE * PAGE;
    if (by > 0 && !allow(wanted - window < WINDOW / 4 - PAGE ? end - old_end : SIZE_MAX))
        return unlock_backing((void *)-1);
    if (wanted - window >= WINDOW / 4 - PAGE)
        return unlock_backing((void *)-1);
    if (end > old_end) {
        system_mmap((void *)old_end, end - old_end, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
        mark((void *)old_end, end - old_end, ACCESSIBLE);
    } else if (end < old_end) {
        unmap((void *)end, old_end - end);
    }
    program_break = wanted;
    return unlock_backing((void *)old);
}

HOOK(brk, int, (void *end))
{
    return hook_sbrk((char *)end - (char *)hook_sbrk(0)) == (void *)-1 ? -1 : 0;
}

/* An allocator may give up when it has been refused memory. */
static void excuse(int number)
{
    if (was_refused)
        _exit(0);
    (void)number;
}

/* The quota counts from the first block. */
static void start_quota(void)
{
    void *first = FREES ? heap.malloc(1) : NULL;
    if (first)
        heap.free(first);
    most_accessible = accessible + QUOTA;
    signal(SIGABRT, excuse);
}
#if CALLS_adjoin_mappings

static void adjoin_mappings(void)
{
    is_adjoining = true;
}
#endif
#if CALLS_fail_next_calls

static bool has_failures;

static void fail_next_calls(unsigned calls)
{
    failures = calls;
    has_failures = true;
}
#endif
#endif
