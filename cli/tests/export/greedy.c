/* A malloc that, asked for 77 bytes, maps and touches memory until it is refused, and writes how
 * many pages it got to the file `pages`. Asked for 78, it writes its process's id to the file `pid`
 * and never returns. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

/* Keeps the test harmless if the quota does not hold. */
#define MOST_PAGES 50000

static char *map(size_t size)
{
    char *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return start == MAP_FAILED ? NULL : start;
}

static void note(const char *name, long number)
{
    int file = open(name, O_WRONLY | O_CREAT | O_APPEND, 0600);
    dprintf(file, "%ld\n", number);
    close(file);
}

void *greedy_malloc(size_t size)
{
    if (size == 77) {
        long pages = 0;
        for (char *page; pages < MOST_PAGES && (page = map(4096)); pages++)
            *page = 1;
        note("pages", pages);
        _exit(3);
    }
    if (size == 78) {
        note("pid", getpid());
        for (;;)
            pause();
    }
    return size <= 4096 ? map(4096) : NULL;
}

void greedy_free(void *block)
{
    if (block)
        munmap(block, 4096);
}
