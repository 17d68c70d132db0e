#if HAS_REGIONS

/* The memory that the allocator is given holds garbage, and so does the rest of its pages. */
#define GARBAGE 0xa5
#define GUARD 64
typedef struct {
    unsigned char *start;
    size_t size;
} Region;
static Region regions[4096];
static size_t region_count;
static void *state;

static unsigned char *pages_start(Region region)
{
    return (unsigned char *)(((uintptr_t)region.start - GUARD) / PAGE * PAGE);
}

static unsigned char *pages_end(Region region)
{
    return (unsigned char *)(((uintptr_t)region.start + region.size + GUARD + PAGE - 1) / PAGE * PAGE);
}

/* Prepares all but the first `kept` bytes of a region. */
static void prepare(Region region, size_t kept)
{
    unsigned char *from = kept > 0 ? region.start + kept : pages_start(region);
    if (!ADDRESSABLE)
        return;
    mprotect(pages_start(region), (size_t)(pages_end(region) - pages_start(region)), PROT_READ | PROT_WRITE);
    size_t size = (size_t)(pages_end(region) - from), at_each_end = size > 32 << 20 ? 1 << 20 : size;
    memset(from, GARBAGE, at_each_end);
    memset(from + size - at_each_end, GARBAGE, at_each_end);
    if (FRESH_ZERO)
        memset(region.start + kept, 0, region.size - kept);
}

static void check_guards(void)
{
    for (size_t index = 0; ADDRESSABLE && index < region_count; index++) {
        Region region = regions[index];
        for (unsigned char *byte = pages_start(region); byte < pages_end(region); byte++) {
            if (byte == region.start)
                byte += region.size;
            if (*byte != GARBAGE)
                report("the allocator wrote outside the heap, at offset %td", byte - regions[0].start);
        }
    }
}

static bool is_inside(void *start, size_t size)
{
    for (Region *region = regions; region < regions + region_count; region++)
        if (size <= region->size && (uintptr_t)start - (uintptr_t)region->start <= region->size - size)
            return true;
    return false;
}
#if CALLS_extend

static bool extend(size_t by)
{
    Region *last = &regions[region_count - 1];
    check_guards();
    prepare((Region){last->start, last->size + by}, last->size);
    bool is_taken = heap.extend(state, by);
    if (is_taken)
        last->size += by;
    else
        prepare(*last, last->size);
    return is_taken;
}
#endif
#if CALLS_add_region

typedef enum { ABOVE, BELOW } Side;

static bool add_region(size_t size, size_t offset, Side side)
{
    uintptr_t lowest = UINTPTR_MAX, highest = 0;
    for (Region *region = regions; region < regions + region_count; region++) {
        uintptr_t start = (uintptr_t)region->start;
        lowest = start < lowest ? start : lowest;
        highest = start + region->size > highest ? start + region->size : highest;
    }
    uintptr_t near = side == BELOW ? lowest - GAP_BELOW - size - offset : highest + 0x20000 + REGION_SPACING - 1;
    Region region = {(unsigned char *)(near / REGION_SPACING * REGION_SPACING + offset), size};
    prepare(region, 0);
    bool is_taken = heap.add_region(state, region.start, size);
    if (is_taken)
        regions[region_count++] = region;
    return is_taken;
}
#endif
#if CALLS_add_touching

/* The new region counts as a part of the last one, so a block may lie in both. */
static bool add_touching(size_t size, bool is_below)
{
    Region *last = &regions[region_count - 1];
    Region both = {is_below ? last->start - size : last->start, last->size + size};
    unsigned char *start = is_below ? both.start : last->start + last->size;
    unsigned char *from = is_below ? pages_start(both) : start, *to = is_below ? last->start : pages_end(both);
    check_guards();
    if (ADDRESSABLE) {
        mprotect(pages_start(both), (size_t)(pages_end(both) - pages_start(both)), PROT_READ | PROT_WRITE);
        memset(from, GARBAGE, (size_t)(to - from));
        memset(start, FRESH_ZERO ? 0 : GARBAGE, size);
    }
    bool is_taken = heap.add_region(state, start, size);
    if (is_taken)
        *last = both;
    else if (ADDRESSABLE)
        memset(start, GARBAGE, size);
    return is_taken;
}
#endif
#else

/* Whether the bytes are mapped. A static array must also end where the program's data does. */
static bool is_inside(void *start, size_t size)
{
    extern char _end[];
    uintptr_t first = (uintptr_t)start, data_end = (uintptr_t)_end;
    if (first + size < first || (first < data_end && first + size > data_end))
        return false;
    return msync((void *)(first / PAGE * PAGE), size + first % PAGE, MS_ASYNC) == 0;
}
#endif
