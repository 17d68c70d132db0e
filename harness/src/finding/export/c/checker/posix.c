#if CALLS_by_posix_memalign

static void *by_posix_memalign(size_t align, size_t size)
{
    void *start = NULL;
    int status = heap.posix_memalign(&start, align, size);
    if (status == 0 && start == NULL && size > 0)
        report("posix_memalign returned 0 for success, but gave no block");
    if (status == 0)
        return start;
    if (IS_POSIX && status != ENOMEM && size > 0)
        report("posix_memalign refused with %d, and not ENOMEM", status);
    if (IS_POSIX && start != NULL)
        report("posix_memalign failed, but changed the pointer");
    errno = ENOMEM;
    return NULL;
}
#endif
#if CALLS_expect_errno

/* A function that takes an alignment may also say that it does not support this one. */
static void expect_errno(bool was_granted, bool takes_alignment)
{
    if (!was_granted && errno != ENOMEM && !(takes_alignment && errno == EINVAL))
        report("a request was refused, and errno is %d", errno);
}
#endif
#if CALLS_bad_posix_memalign

static void bad_posix_memalign(size_t align)
{
    void *start = NULL;
    int status = heap.posix_memalign(&start, align, 48);
    if (status != EINVAL)
        report("posix_memalign returned %d for an alignment of %zu, and not EINVAL", status, align);
    if (start != NULL)
        report("posix_memalign failed, but changed the pointer");
}
#endif
#if CALLS_bad_aligned_alloc

static void bad_aligned_alloc(size_t align)
{
    errno = 0;
    void *start = heap.aligned_alloc(align, 48);
    if (start != NULL)
        heap.free(start);
    else if (errno != EINVAL && errno != ENOMEM)
        report("aligned_alloc refused an alignment of %zu, and errno is %d", align, errno);
}
#endif
#if CALLS_free_by_realloc

/* A realloc to no bytes frees the block, replaces it, or refuses with ENOMEM. */
static void free_by_realloc(void *old)
{
    errno = 0;
    void *left = heap.realloc(old, 0);
    if (left == NULL && errno == ENOMEM)
        left = old;
    if (left != NULL)
        heap.free(left);
}
#endif
