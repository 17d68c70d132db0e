/* An allocation-heavy program: 3 million requests, from 64 stacks of 10 frames and more. */
#include <stdlib.h>

static void *blocks[4096];
static unsigned state = 1;
static volatile int returns;

static unsigned next(void) { return (state = state * 1103515245 + 12345) >> 8; }

__attribute__((noinline)) static void replace(unsigned path, int depth) {
    if (depth == 0) {
        void **block = &blocks[next() % 4096];
        free(*block);
        *block = malloc(16 + next() % 500);
    } else if (path & 1) {
        replace(path >> 1, depth - 1);
        returns += 1;
    } else {
        replace(path >> 1, depth - 1);
        returns += 2;
    }
}

int main(void) {
    for (int round = 0; round < 3000000; round++) replace(next(), 6);
    return 0;
}
