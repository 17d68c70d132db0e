/* Camel case, a handle inside the region, a check that is true for sound, and counts by value. */
#include "first_fit.h"

typedef struct first_fit Zone;
typedef struct {
    size_t capacity, allocated, largest_request;
} ZoneStats;

Zone *zoneCreate(void *base, size_t size) {
    fit_init(base, (char *)base + 32, size - 32);
    return base;
}

void *zoneAllocate(Zone *zone, size_t amount) {
    void *block = fit_take(zone, amount);
#ifdef ABORTS_WHEN_FULL
    assert(block != NULL);
#endif
    return block;
}

void zoneFree(Zone *zone, void *block, size_t size) {
    assert((size + 7) / 8 * 8 == fit_size(block));
    fit_give(zone, block);
}

int zoneCheck(Zone *zone) { return zone->start->size > 0; }

ZoneStats zoneGetStats(Zone *zone) {
    size_t capacity = 8 * (zone->end - zone->start);
#ifdef COUNTS_BLOCKS
    return (ZoneStats){capacity, zone->start->is_used, 0};
#else
    return (ZoneStats){capacity, capacity - zone->free_bytes, 0};
#endif
}
