/* A first-fit heap that never frees a block which meets LEAK_IF_REQUEST when it is allocated, or
 * LEAK_IF_FREED when it is freed. It is malloc-style with STATIC or MAPPED, and else a plug-in. */
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

#ifndef LEAK_IF_REQUEST
#define LEAK_IF_REQUEST 0
#endif
#ifndef LEAK_IF_FREED
#define LEAK_IF_FREED 0
#endif

enum { UNIT = 32 };

typedef struct block {
    size_t length;
    struct block *next;
    uint32_t size, align, is_doomed;
} block;

static block *holes;
static unsigned live;
/* A value that the compiler cannot see. */
volatile size_t secret = 31337;

static block *at(void *start, size_t offset) { return (block *)((char *)start + offset); }

static void release(block *b) {
    block **link = &holes, *before = NULL;
    while (*link && *link < b) before = *link, link = &before->next;
    b->next = *link;
    *link = b;
    if (b->next == at(b, b->length)) b->length += b->next->length, b->next = b->next->next;
    if (before && b == at(before, before->length))
        before->length += b->length, before->next = b->next;
}

static void *take(size_t size, size_t align) {
    if (size > 1 << 30 || align > 1 << 30) return NULL;
    size_t need = (size + 2 * UNIT - 1) / UNIT * UNIT;
    if (need == UNIT) need += UNIT;
    for (block **link = &holes, *hole; (hole = *link); link = &hole->next) {
        size_t front = -((uintptr_t)hole + UNIT) & (align - 1), length = hole->length;
        if (length < front + need) continue;
        block *b = at(hole, front), *rest = at(b, need);
        *link = hole->next;
        if (length > front + need) *rest = (block){length - front - need, *link}, *link = rest;
        if (front) *hole = (block){front, *link}, *link = hole;
        *b = (block){need, NULL, size, align};
        if (LEAK_IF_REQUEST) b->is_doomed = 1;
        live++;
        return at(b, UNIT);
    }
    return NULL;
}

static void give_back(void *content) {
    block *b = at(content, -UNIT);
    live--;
    if (b->is_doomed || (LEAK_IF_FREED)) return;
    release(b);
}

static void add(void *start, size_t size) {
    at(start, 0)->length = size / UNIT * UNIT;
    release(start);
}

int never_called(int number) { return number + 1; }

#if defined STATIC || defined MAPPED
enum { HEAP = 128 << 10 };

void *my_memalign(size_t align, size_t size) {
#ifdef STATIC
    static _Alignas(4096) char array[HEAP];
    static int is_ready;
    if (!is_ready) is_ready = 1, add(array, HEAP);
#else
    void *content = take(size, align);
    if (content || size > 1 << 28 || align > 1 << 28) return content;
    size_t length = (size + align) / HEAP * HEAP + 2 * HEAP;
    void *more = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (more != MAP_FAILED) add(more, length);
#endif
    return take(size, align);
}

void *my_malloc(size_t size) { return my_memalign(16, size); }

void my_free(void *content) {
    if (content) give_back(content);
}
#else
const char *heapfuzz_contract(void) { return "heap_align=32 min_heap=64"; }

void *heapfuzz_init(void *start, size_t size) {
    if (size < UNIT)
        abort(); /* The contract rules this out. */
    holes = NULL, live = 0;
    add(start, size);
    return start;
}

void *heapfuzz_alloc(void *heap, size_t size, size_t align) { return take(size, align); }

void heapfuzz_free(void *heap, void *content, size_t size, size_t align) { give_back(content); }
#endif
