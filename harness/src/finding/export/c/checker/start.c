#ifndef TIME_LIMIT
#define TIME_LIMIT 5 /* seconds */
#endif
#define PAGE ((size_t)4096)

/* Nothing here calls malloc, as that may be the allocator under test. */
__attribute__((format(printf, 1, 2), noreturn))
static void report(const char *format, ...)
{
    char text[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fprintf(stderr, "FAILED: %s\n", text);
    _exit(1);
}
#if HAS_REGIONS || HAS_BACKING

static void *system_mmap(void *address, size_t size, int protection, int flags, int file, int64_t offset)
{
#ifdef SYS_mmap2
    return (void *)syscall(SYS_mmap2, address, size, protection, flags, file, (long)(offset / 4096));
#else
    return (void *)syscall(SYS_mmap, address, size, protection, flags, file, offset);
#endif
}

/* Finds unused addresses for twice `span` bytes. Their middle is an odd multiple of `span`, so that
 * what is aligned is the same in every run. */
static uintptr_t reserve(size_t span)
{
    void *start = system_mmap(NULL, 4 * span, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) {
        fprintf(stderr, "cannot reserve %zu bytes of addresses\n", 4 * span);
        _exit(2);
    }
#if HAS_BACKING
    syscall(SYS_munmap, start, 4 * span);
#endif
    return ((uintptr_t)start + 2 * span - 1) / span * span | span;
}
#endif
