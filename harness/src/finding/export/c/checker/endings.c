#if CALLS_expect_granted

static void expect_granted(bool was_granted)
{
    if (!was_granted)
        report("the last request must not be refused");
}
#endif
#if CALLS_expect_elsewhere

static void expect_elsewhere(int number, ptrdiff_t offset)
{
    if (is_live(number) && blocks[number].start - regions[0].start == offset)
        report("block %d is at offset %td, against the policy", number, offset);
}
#endif
#if CALLS_expect_count

static void expect_count(const char *name, size_t count, size_t least, size_t most)
{
    if (count < least || count > most)
        report("%s is %zu, but must be from %zu to %zu", name, count, least, most);
}
#endif
#if CALLS_expect_all

/* Requests each size as often as its count says. A refused one gets another turn after the others. */
static void expect_all(size_t length, size_t requests[][2])
{
    for (size_t granted = 1, refused = 1; refused > 0;) {
        if (granted == 0)
            report("%zu bytes can no longer be had", refused);
        granted = refused = 0;
        for (size_t index = 0; index < length; index++) {
            size_t size = requests[index][0];
            for (; requests[index][1] > 0 && ALLOCATE(size); requests[index][1]--)
                granted++;
            if (requests[index][1] > 0 && refused == 0)
                refused = size;
        }
    }
}
#endif
#if CALLS_repeat
#if !HAS_BACKING

/* Each round frees all that it takes, so none may be refused more than the first. */
static void repeat(void (*one_round)(void), size_t rounds)
{
    one_round();
    size_t at_first = refusals;
    for (size_t round = 2; round <= rounds; round++) {
        refusals = 0;
        alarm(TIME_LIMIT);
        one_round();
        if (refusals > at_first)
            report("the heap has run dry in round %zu", round);
    }
}
#else

/* The bytes that the process has mapped, and those of them that are data. */
static void measure(size_t bytes[2])
{
    char text[128] = "";
    int file = open("/proc/self/statm", O_RDONLY);
    if (read(file, text, sizeof text - 1) <= 0 || sscanf(text, "%zu %*u %*u %*u %*u %zu", bytes, bytes + 1) != 2) {
        fprintf(stderr, "cannot read /proc/self/statm\n");
        _exit(2);
    }
    close(file);
    bytes[0] *= PAGE;
    bytes[1] *= PAGE;
}

/* Each round frees all that it takes, so after the first, at most `growth` more bytes may be mapped. */
static void repeat(void (*one_round)(void), size_t rounds, size_t growth)
{
    size_t at_first[2], now[2], refused_at_first = 0;
    most_accessible = SIZE_MAX;
    largest_call = QUOTA;
    for (size_t round = 1; round <= rounds; round++) {
        refusals = 0;
        one_round();
        failures = 0;
        if (round == 1) {
            measure(at_first);
            refused_at_first = refusals;
        }
        if (refusals > refused_at_first)
            report("the heap has run dry in round %zu", round);
        if (round % (rounds / 256 + 1) != 0)
            continue;
        alarm(TIME_LIMIT);
        measure(now);
        for (int gauge = 0; gauge < 2; gauge++)
            if (now[gauge] > at_first[gauge] + growth)
                report("%zu rounds have made it map %zu more bytes", round, now[gauge] - at_first[gauge]);
    }
}
#endif
#endif
#if CALLS_walk

static Region walked[1 << 16];
static size_t walked_count;

static void visit(void *sum, void *start, size_t size)
{
    unsigned char *first = start;
    if (size > 0 && !is_inside(start, size))
        report("a free range is not inside the heap");
    for (int number = 0; size > 0 && number < BLOCKS; number++)
        if (is_live(number) && first < blocks[number].start + blocks[number].usable && blocks[number].start < first + size)
            report("the walk shows live block %d as free", number);
    for (size_t index = 0; size > 0 && index < walked_count; index++)
        if (first < walked[index].start + walked[index].size && walked[index].start < first + size)
            report("the walk shows some bytes twice");
    if (size > 0 && walked_count < sizeof walked / sizeof *walked)
        walked[walked_count++] = (Region){first, size};
    *(size_t *)sum += size;
}

/* The free bytes in the allocator's own walk, which must be possible. */
static size_t walk(void)
{
    size_t sum = walked_count = 0;
    heap.walk_free(state, visit, &sum);
    return sum;
}
#endif
