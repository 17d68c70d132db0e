/* A plug-in that hands out 64-byte cells, and joins a region to the run of cells that it touches.
 * With JOINS_AT_WRONG_END, it takes a region below that run for one above it. */
#include <stdbool.h>
#include <stddef.h>

#define CELL 64

static void **free_cells;
static char *run_start, *run_end;

const char *heapfuzz_contract(void)
{
    return "max_size=64 max_align=8 heap_align=8 heap_multiple=8 max_heap=65536";
}

void heapfuzz_free(void *heap, void *cell, size_t size, size_t align)
{
    *(void **)cell = free_cells;
    free_cells = cell;
}

bool heapfuzz_add_region(void *heap, void *region, size_t size)
{
    char *start = region;
    char *first_cell = start;
    if (start == run_end) {
        /* A cell may now lie across the seam. */
        first_cell -= (size_t)(run_end - run_start) % CELL;
#ifdef JOINS_AT_WRONG_END
    } else if (start + size == run_start) {
        first_cell = start = run_end;
#endif
    } else {
        run_start = start;
    }
    run_end = start + size;
    for (char *cell = first_cell; cell + CELL <= run_end; cell += CELL)
        heapfuzz_free(heap, cell, CELL, 1);
    return true;
}

void *heapfuzz_init(void *start, size_t size)
{
    free_cells = NULL;
    run_start = run_end = NULL;
    heapfuzz_add_region(start, start, size);
    return start;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align)
{
    void **cell = free_cells;
    if (cell != NULL)
        free_cells = *cell;
    return cell;
}
