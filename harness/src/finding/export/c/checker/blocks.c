
/* Blocks go by number. A live one holds a pattern of its own in all its usable bytes. */
typedef struct {
    unsigned char *start;
    size_t size, align, usable;
    bool is_live;
} Block;
static Block blocks[BLOCKS];
static size_t refusals;
#define MAY_BE_UNUSED __attribute__((unused))

static unsigned char pattern(int number, size_t index)
{
    return (unsigned char)(((size_t)number * 37 + index) % 127 + 1);
}

/* Of a large block, only the ends are used. */
#define EACH_BYTE(index, size) \
    for (size_t index = 0; ADDRESSABLE && index < (size); \
         index = index == 511 && (size) > LARGEST_FILLED ? (size) - 512 : index + 1)

static void check_content(int number, unsigned char *start, size_t limit)
{
    EACH_BYTE(index, blocks[number].usable)
        if (index < limit && start[index] != pattern(number, index))
            report("byte %zu of block %d has changed", index, number);
}

static bool is_live(int number)
{
    return blocks[number].is_live;
}

/* The address of a live block, which must be intact. */
static void *checked(int number)
{
    Block *block = &blocks[number];
    if (block->usable > 0 && !is_inside(block->start, block->usable))
        report("block %d is live, but no longer mapped", number);
    check_content(number, block->start, block->usable);
    return block->start;
}

/* The same, for a block that is about to be freed. */
static MAY_BE_UNUSED void *release(int number)
{
    unsigned char *start = checked(number);
    EACH_BYTE(index, blocks[number].usable)
        start[index] = 0xdd;
    blocks[number].is_live = false;
    return start;
}

/* Judges what a request has returned, before it is touched. False if that is a refusal. */
static bool is_granted(int number, size_t size, size_t align, void *start)
{
#if HAS_BACKING
    refusals += start == NULL && !was_refused;
    was_refused = false;
#else
    refusals += start == NULL;
#endif
    size_t promised = MIN_ALIGN;
    while (WEAK_ALIGN && promised > 1 && promised > size)
        promised /= 2;
    if (align <= PLAIN_ALIGN || align < promised)
        align = promised;
    if (start && (uintptr_t)start % align != 0)
        report("block %d is not aligned to %zu bytes", number, align);
    if (start && size > PTRDIFF_MAX)
        report("a request that is larger than any heap was granted");
    if (start && size > 0 && !is_inside(start, size))
        report("block %d is not inside the heap", number);
    return start != NULL;
}

static void make_live(int number, size_t size, size_t align, unsigned char *start)
{
    size_t usable = size;
#if HAS_USABLE_SIZE
    if (size > 0 || is_inside(start, 0))
#if HAS_REGIONS
        usable = heap.usable_size(state, start);
#else
        usable = heap.usable_size(start);
#endif
    if (usable < size || (usable > 0 && !is_inside(start, usable)))
        report("block %d of %zu bytes cannot have a usable size of %zu", number, size, usable);
#endif
    for (int other = 0; other < BLOCKS; other++)
        if (other != number && is_live(other) && usable > 0 && blocks[other].usable > 0
            && start < blocks[other].start + blocks[other].usable && blocks[other].start < start + usable)
            report("blocks %d and %d overlap", other, number);
    for (int other = 0; IS_POSIX && other < BLOCKS; other++)
        if (other != number && is_live(other) && blocks[other].start == start)
            report("blocks %d and %d have the same address", other, number);
    blocks[number] = (Block){start, size, align, usable, true};
    EACH_BYTE(index, usable)
        start[index] = pattern(number, index);
}

/* Takes in the answer to a request for `size` bytes. False if that is a refusal. */
static MAY_BE_UNUSED bool take(int number, size_t size, size_t align, void *start)
{
    blocks[number] = (Block){0};
    if (is_granted(number, size, align, start))
        make_live(number, size, align, start);
    return is_live(number);
}
#if CALLS_take_zeroed || CALLS_take_resized

static void check_zeroed(int number, unsigned char *start, size_t size)
{
    EACH_BYTE(index, size)
        if (start[index] != 0)
            report("block %d is not zeroed", number);
}
#endif
#if CALLS_take_zeroed

static bool take_zeroed(int number, size_t size, size_t align, void *start)
{
    blocks[number] = (Block){0};
    if (is_granted(number, size, align, start)) {
        check_zeroed(number, start, size);
        make_live(number, size, align, start);
    }
    return is_live(number);
}
#endif
#if CALLS_watch

/* The next resize must not copy the bytes at `offset`, which are beyond the block. */
static size_t watched_offset;
static unsigned char watched[8];

static void watch(int number, size_t offset)
{
    if (is_live(number) && is_inside(blocks[number].start + offset, sizeof watched))
        memcpy(watched, blocks[number].start + offset, sizeof watched);
    /* Bytes that are all the same could be there by chance. */
    watched_offset = memcmp(watched, watched + 1, sizeof watched - 1) != 0 ? offset : 0;
}
#endif
#if CALLS_take_resized

static bool take_resized(int number, size_t size, size_t align, bool is_zeroed, unsigned char *start)
{
    Block old = blocks[number];
    if (!is_granted(number, size, align, start)) {
        checked(number);
        return false;
    }
    check_content(number, start, size < old.size ? size : old.size);
    if (is_zeroed && size > old.usable)
        check_zeroed(number, start + old.usable, size - old.usable);
#if CALLS_watch
    if (watched_offset > 0 && start != old.start && memcmp(start + watched_offset, watched, sizeof watched) == 0)
        report("block %d now holds bytes from beyond its old end, at offset %zu", number, watched_offset);
#endif
    make_live(number, size, align, start);
    return true;
}
#endif
#if CALLS_release_all

static void release_all(void)
{
    for (int number = 0; number < BLOCKS; number++)
        if (is_live(number))
            release(number);
}
#endif
