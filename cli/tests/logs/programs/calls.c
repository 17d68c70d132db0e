/* Does what its argument names. */
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static void *volatile kept;
static void *shared[64];

static void *swap_blocks(void *unused) {
    for (int round = 0; round < 20000; round++) {
        void *block = realloc(malloc(16), 24 + round % 200);
        free(__atomic_exchange_n(&shared[round % 64], block, __ATOMIC_ACQ_REL));
    }
    return unused;
}

static void hoard(int blocks, size_t size) {
    while (blocks--) kept = malloc(size);
}

int main(int count, char **arguments) {
    const char *task = arguments[count - 1];
    if (!strcmp(task, "kinds")) {
        void *block;
        volatile size_t huge = (size_t)-1 - 4096;
        kept = calloc(3, 100);
        kept = aligned_alloc(256, 512);
        if (posix_memalign(&block, 64, 70)) return 1;
        kept = reallocarray(block, 9, 100);
        kept = malloc(huge);
    } else if (!strcmp(task, "threads")) {
        pthread_t threads[4];
        for (int n = 0; n < 4; n++) pthread_create(&threads[n], NULL, swap_blocks, NULL);
        for (int n = 0; n < 4; n++) pthread_join(threads[n], NULL);
    } else if (!strcmp(task, "fork")) {
        hoard(3, 10);
        if (!fork()) hoard(7, 1000), _exit(0);
        wait(NULL);
        hoard(2, 10);
    } else if (!strcmp(task, "exec")) {
        hoard(20000, 10);
        execl(arguments[0], arguments[0], "kinds", NULL);
    } else if (!strcmp(task, "kill")) {
        for (int descriptor = 3; descriptor < 1024; descriptor++) close(descriptor);
        hoard(30000, 8);
        raise(SIGKILL);
    } else if (!strcmp(task, "exhaust")) {
        setrlimit(RLIMIT_AS, &(struct rlimit){40 << 20, 40 << 20});
        do free(kept = malloc(50));
        while ((kept = malloc(2000)));
    }
    return 0;
}
