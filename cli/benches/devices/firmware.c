/* A made-up device on a real heap. It logs its allocations, and exits with 1 at the first refusal.
 *
 *     firmware SCENARIO SEED STEPS [cured]
 *
 * The seed chooses the sizes, rates and lifetimes. `cured` removes the scenario's cause, other than
 * a heap that is too small: that takes a build with a larger HEAP, and the same SCALE. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HEAPFUZZ_LOG_WRITE(text, length) fwrite(text, 1, length, stdout)
#include "heapfuzz_log.h"

void heap_init(void);
void *heap_alloc(size_t size);
void heap_free(void *block);

#define SITE __attribute__((noinline, noipa)) static
enum { NEVER = 1 << 30, MAX_BLOCKS = 1 << 14 };

static struct { void *block; size_t size; int due; } live[MAX_BLOCKS];
static int live_count, now;
static size_t demand, peak_demand;
static unsigned long long state;

static int between(int low, int high) {
    state = state * 6364136223846793005ULL + 1442695040888963407ULL;
    return low + (state >> 33) % (high - low + 1);
}

static bool one_in(int count) { return between(1, count) == 1; }

/* The block is freed after so many steps. */
SITE bool take(size_t size, int steps) {
    void *block = heap_alloc(size);
    heapfuzz_log_malloc(block, size, HEAPFUZZ_LOG_CALLER);
    if (!block) exit(1);
    live[live_count].block = block;
    live[live_count].size = size;
    live[live_count++].due = now + steps;
    if ((demand += size) > peak_demand) peak_demand = demand;
    return true;
}

static void expire(void) {
    for (int at = live_count - 1; at >= 0; at--) {
        if (live[at].due > now) continue;
        heapfuzz_log_free(live[at].block);
        heap_free(live[at].block);
        demand -= live[at].size;
        live[at] = live[--live_count];
    }
}

SITE void load_settings(size_t size) { take(size, NEVER); }
SITE void receive_frame(size_t size, int steps) { take(size, steps); }
SITE void post_event(size_t size, int steps) { take(size, steps); }
SITE void open_connection(size_t size, int steps) { take(size, steps); }
SITE void build_report(size_t size, int steps) { take(size, steps); }
SITE void subscribe(size_t size, int steps) { take(size, steps); }
SITE void queue_upload(size_t size, int steps) { take(size, steps); }
SITE void read_scan(size_t size, int steps) { take(size, steps); }
SITE void add_peer(size_t size, int steps) { take(size, steps); }
SITE void shake_hands(size_t size, int steps) { take(size, steps); }

int main(int count, char **arguments) {
    const char *scenario = arguments[1];
#define IS(name) (!strcmp(scenario, name))
    state = atoi(arguments[2]) * 2654435761ULL + strlen(scenario);
    int steps = atoi(arguments[3]);
    bool cured = count > 4, pins = !strncmp(scenario, "pins", 4);
    heap_init();

    /* The frames take this share of the heap, on average. */
    int share = pins ? between(2, 8) : IS("full-steady") ? between(72, 90) : between(10, 58);
    int frame = between(80, 400), frame_life = SCALE / 100 * share / frame + 1;
    int report = pins ? 0 : between(0, SCALE / 16), period = between(50, 300);
    int leak = IS("leak-large") ? between(SCALE / 40, SCALE / 14) : between(12, 160);
    int leak_steps = between(1500, 5000), leak_start = IS("leak-late") ? between(3, 6) * leak_steps : 0;
    int room = SCALE / 100 * (100 - share);
    int leak_every = leak_steps / (room / (IS("leak-shared") ? frame : leak + 8)) + 1;
    int crisis = between(1000, 4000), chunk = between(200, 700), chunks_per_step = between(1, 6);
    int scan = between(300, 900), peer = between(24, 80), handshake = SCALE / 100 * between(20, 45);
    int scans = SCALE / 100 * between(72, 88) / (scan + peer + 24), scan_steps = between(1, 4);
    int scan_start = IS("pins-early") ? between(0, 20) : crisis - scan_steps - between(2, 60);

    for (int block = between(0, 30); block > 0; block--) load_settings(between(16, SCALE / 200));
    for (now = 0; now < steps; now++) {
        expire();
        bool leaks = one_in(leak_every) && now >= leak_start;
        int life = between(1, 2 * frame_life);
        receive_frame(between(frame / 2, frame * 3 / 2), IS("leak-shared") && leaks && !cured ? NEVER : life);
        if (one_in(2)) post_event(between(8, 64), between(1, 10));
        if (one_in(150) && !pins) open_connection(between(60, 200), between(100, 900));
        if (report && now % period == period - 1) build_report(report, between(1, 5));
        if (!strncmp(scenario, "leak", 4) && !IS("leak-shared") && leaks)
            subscribe(between(leak * 3 / 4, leak * 5 / 4), cured ? 1 : NEVER);

        /* Earlier uploads are small enough. */
        int upload_steps = (now < crisis ? room / 4 : room * 5 / 4) / chunk / chunks_per_step + 1;
        int into_upload = (now + 1000 - crisis % 1000) % 1000;
        for (int n = 0; IS("full-burst") && into_upload < upload_steps && n < chunks_per_step; n++)
            queue_upload(between(chunk / 2, chunk * 3 / 2), upload_steps - into_upload + 1);
        if (IS("full-request") && now == crisis) shake_hands(room + SCALE / 20, 3);

        int into_scan = now - scan_start;
        for (int n = 0; pins && into_scan >= 0 && into_scan < scan_steps && n < scans / scan_steps; n++) {
            read_scan(between(scan * 9 / 10, scan * 11 / 10), scan_steps - into_scan + 1);
            /* The cure is a pool, which is taken before the scan. */
            if (!cured) add_peer(peer, NEVER);
        }
        if (pins && cured && now == 0) add_peer(peer * scans, NEVER);
        if (pins && now == crisis) shake_hands(handshake, 3);
    }
    fprintf(stderr, "%zu\n", peak_demand);
    return 0;
}
