/* A bump heap in a mapped file, which heapfuzz does not serve. It opens pages as it goes, as glibc
 * does in the arena of a thread. Each block has 16 usable bytes more, and SPARE of them are opened. */
#include <fcntl.h>
#include <stddef.h>
#include <sys/mman.h>

#define SIZE (1 << 20)
static char *start;
static size_t used, live, last;

void *g_malloc(size_t size)
{
    if (size > 4096 || used > SIZE / 2)
        return NULL;
    if (!start)
        start = mmap(NULL, SIZE, PROT_NONE, MAP_PRIVATE, open("/dev/zero", O_RDWR), 0);
    char *block = start + used;
    mprotect(start, used + size + SPARE + !size, PROT_READ | PROT_WRITE);
    last = (size + 31) / 16 * 16;
    used += last;
    live++;
    return block;
}

void g_free(void *block)
{
    if (block && --live == 0)
        used = 0;
}

size_t g_usable_size(void *block)
{
    return (char *)block + last == start + used ? last : 0;
}

/* Keeps it from being taken for a static array. */
__thread int g_own;
