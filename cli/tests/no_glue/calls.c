/* Makes a seeded sequence of calls for memory, and writes each result to the file LOG. With -DALONE
 * it is a program. Otherwise it is an allocator, whose blocks are the pages that are then writable. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE 4096
#define PAGES 64
#define ZEROS (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)
#define READ_WRITE (PROT_READ | PROT_WRITE)

static char *area;
static int log_file, zeros, file;
static uint64_t state = 1;

static unsigned below(unsigned bound)
{
    state = state * 6364136223846793005u + 1;
    return (unsigned)(state >> 33) % bound;
}

/* Now and then it is not at the start of a page. */
static char *some_address(void)
{
    return area + (8 + below(PAGES - 24)) * PAGE + (below(20) == 0);
}

static size_t some_length(void)
{
    size_t pages = below(7);
    return below(4) == 0 && pages > 0 ? pages * PAGE - 100 : pages * PAGE;
}

static void note_status(const char *call, int status)
{
    dprintf(log_file, "%s: error %d\n", call, status == 0 ? 0 : errno);
}

static void note_address(const char *call, char *address)
{
    if (address == MAP_FAILED)
        note_status(call, -1);
    else
        dprintf(log_file, "%s: page %td\n", call, (address - area) / PAGE);
}

/* Where such a mapping goes is the system's choice, so it is given back at once. */
static void note_unplaced(const char *call, char *address, size_t length)
{
    note_status(call, address == MAP_FAILED ? -1 : munmap(address, length));
}

static void make_one_call(void)
{
    char *at = some_address(), *other = some_address();
    size_t length = some_length(), new_length = some_length();
    int protection = below(3) == 0 ? PROT_NONE : READ_WRITE;
    unsigned char resident[PAGES];
    switch (below(14)) {
    case 0:
    case 1:
        return note_address("fixed", mmap(at, length, protection, ZEROS | MAP_FIXED, -1, 0));
    case 2:
        return note_address("if free", mmap(at, length, protection, ZEROS | MAP_FIXED_NOREPLACE, -1, 0));
    case 3: {
        int flags = MAP_SHARED | MAP_FIXED | MAP_NORESERVE;
        return note_address("file", mmap(at, length, protection, flags, below(8) ? file : -1, PAGE));
    }
    case 4:
        return note_status("unmap", munmap(at, length));
    case 5:
        return note_status("protect", mprotect(at, length, protection));
    case 6:
        return note_address("resize", mremap(at, length, new_length, 0));
    case 7:
        return note_address("move to", mremap(at, length, new_length, MREMAP_MAYMOVE | MREMAP_FIXED, other));
    case 8:
        return note_unplaced("move", mremap(at, length, new_length, MREMAP_MAYMOVE), new_length);
    case 9:
        return note_unplaced("copy", mremap(at, length, length, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL), length);
    case 10:
        return note_status("advise", madvise(at, length, below(2) ? MADV_FREE : MADV_DONTNEED));
    case 11:
        return note_status("resident", mincore(at, length, resident));
    case 12:
        return note_unplaced("untyped", mmap(NULL, length, protection, MAP_ANONYMOUS, -1, 0), length);
    default: {
        char *low = mmap(NULL, length, protection, ZEROS | MAP_32BIT, -1, 0);
        dprintf(log_file, "low: %d\n", (uintptr_t)low < (uintptr_t)1 << 31);
        return note_unplaced("low", low, length);
    }
    }
}

static int is_writable(unsigned page)
{
    return read(zeros, area + page * PAGE, 1) == 1;
}

static void make_calls(void)
{
    log_file = open(LOG, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    zeros = open("/dev/zero", O_RDONLY);
    file = memfd_create("pages", 0);
    note_status("file", ftruncate(file, 1024 * PAGE));
    area = mmap(NULL, PAGES * PAGE, PROT_NONE, ZEROS, -1, 0);
    for (int call = 0; call < 3000; call++)
        make_one_call();
    for (unsigned page = 0; page < PAGES; page++)
        dprintf(log_file, "page %u is writable: %d\n", page, is_writable(page));
}

#ifdef ALONE
int main(void)
{
    make_calls();
}
#else
/* A request of 100 + N bytes gets the start of page N, whatever that is now. */
void *calls_malloc(size_t size)
{
    if (area == NULL)
        make_calls();
    return size >= 100 && size < 100 + PAGES ? area + (size - 100) * PAGE : NULL;
}

void calls_free(void *block)
{
    (void)block;
}
#endif
