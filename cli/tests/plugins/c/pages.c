/* Slabs: each page holds a header and blocks of one size class, and larger blocks take whole pages.
 * With KEEPS_PAGES a page stays with its class once it is empty. */
#include "common.h"

#ifndef PAGE
#define PAGE 1024
#endif

enum { HEADER = 32, MOST_PAGES = 4096 };

typedef struct page {
    size_t block, live, pages;
    void *free;
} page;

static char *base;
static size_t pages;
static enum { FREE, FIRST, FURTHER } state[MOST_PAGES];

static page *page_at(size_t index) { return (page *)(base + index * PAGE); }

/* It uses no more than MOST_PAGES, however large the region. */
void *heapfuzz_init(void *start, size_t size) {
    size_t skipped = padding(start, PAGE);
    if (size < skipped + PAGE) return NULL;
    base = (char *)start + skipped;
    pages = (size - skipped) / PAGE < MOST_PAGES ? (size - skipped) / PAGE : MOST_PAGES;
    memset(state, 0, pages * sizeof *state);
    return state;
}

static page *take(size_t count, size_t block) {
    for (size_t index = 0, run = 0; index < pages; index++) {
        run = state[index] == FREE ? run + 1 : 0;
        if (run < count) continue;
        while (--run) state[index--] = FURTHER;
        state[index] = FIRST;
        *page_at(index) = (page){.block = block, .pages = count};
        return page_at(index);
    }
    return NULL;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) {
    if (would_wrap(size) || align > 16) return NULL;
    page *p = NULL;
    if (size > PAGE / 4) {
        p = take((size + HEADER + PAGE - 1) / PAGE, 0);
        return p ? (char *)p + HEADER : NULL;
    }
    size_t block = 16;
    while (block < size) block *= 2;
    for (size_t index = 0; index < pages && !p; index++)
        if (state[index] == FIRST && page_at(index)->block == block && page_at(index)->free)
            p = page_at(index);
    if (!p) {
        if (!(p = take(1, block))) return NULL;
        for (char *at = (char *)p + HEADER; at + block <= (char *)p + PAGE; at += block)
            *(void **)at = p->free, p->free = at;
    }
    void *taken = p->free;
    p->free = *(void **)taken;
    p->live++;
    return taken;
}

void heapfuzz_free(void *heap, void *block, size_t size, size_t align) {
    size_t index = ((char *)block - base) / PAGE;
    page *p = page_at(index);
    if (p->block) {
        *(void **)block = p->free, p->free = block;
        if (--p->live > 0) return;
#ifdef KEEPS_PAGES
        return;
#endif
    }
    for (size_t count = p->pages; count > 0; count--) state[index++] = FREE;
}
