/* An allocator with a mapping for each block. Each macro adds a sound habit or a fault. */
#define _GNU_SOURCE
#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <unistd.h>

#define PAGE 4096
#define HEADER 16
#define ZEROS (MAP_PRIVATE | MAP_ANONYMOUS)
#define READ_WRITE (PROT_READ | PROT_WRITE)

static char *newest;

static void start(void)
{
#if defined RESERVES
    if (mmap(NULL, (size_t)RESERVES << 40, PROT_NONE, ZEROS, -1, 0) == MAP_FAILED)
        abort();
#elif defined HAS_PAGE_MAP
    char *table = mmap(NULL, (size_t)256 << 30, READ_WRITE, ZEROS | MAP_NORESERVE, -1, 0);
    table[(size_t)100 << 30] = 1;
#elif defined NEEDS_ADDRESS
    void *wanted = (void *)0x123400000000;
    if (mmap(wanted, PAGE, READ_WRITE, ZEROS | NEEDS_ADDRESS, -1, 0) != wanted)
        abort();
#elif defined RUNS_A_PROGRAM
    if (system("exit 3") != 3 << 8)
        abort();
#elif defined ATTACHES
    shmat(-1, NULL, 0);
#elif defined HANGS
    for (;;)
        sched_yield();
#endif
}

static char *map(size_t length)
{
#if defined IN_FILES
    int file = memfd_create("block", 0);
    char *pages = ftruncate(file, (off_t)length) ? MAP_FAILED : mmap(NULL, length, READ_WRITE, MAP_SHARED, file, 0);
    close(file);
    return pages;
#elif defined LOW
    char *pages = mmap(NULL, length, READ_WRITE, ZEROS | MAP_32BIT, -1, 0);
    return pages == MAP_FAILED ? pages : (char *)(uintptr_t)(uint32_t)(uintptr_t)pages;
#else
    return mmap(NULL, length, READ_WRITE, ZEROS, -1, 0);
#endif
}

void *mapper_malloc(size_t size)
{
    static int has_started;
    if (!has_started++)
        start();
    size_t length = (size + HEADER + PAGE - 1) / PAGE * PAGE;
    char *pages = size > 1 << 22 ? MAP_FAILED : map(length);
    if (pages == MAP_FAILED)
        return NULL;
#if defined ADVISES_OWN
    madvise(pages, length, MADV_FREE);
#elif defined ADVISES_LIVE
    if (newest && *(size_t *)newest > PAGE)
        madvise(newest + PAGE, PAGE, ADVISES_LIVE);
#elif defined HARMS_NEIGHBOUR
    if (pages + length == newest)
        newest[HEADER] ^= 1;
#elif defined READS_BEYOND
    if (size == 77)
        (void)*(volatile char *)(pages + length);
#endif
    *(size_t *)pages = length;
    newest = pages;
    return pages + HEADER;
}

void mapper_free(void *block)
{
    if (block == NULL)
        return;
    char *pages = (char *)block - HEADER;
    if (pages == newest)
        newest = NULL;
#ifdef LEAKS
    if (*(size_t *)pages > PAGE)
        return;
#endif
    munmap(pages, *(size_t *)pages);
}
