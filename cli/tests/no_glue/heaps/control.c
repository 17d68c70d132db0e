/* A control block, status codes, out-parameters, a narrow size, and locks that nothing defines. */
#include "first_fit.h"

#ifndef SUCCESS
#define SUCCESS 0
#endif

int irq_disable(void);
void irq_restore(int);
void wait_for_memory(void);
extern int waiting_threads, only_for_the_dump;

int pool_create(struct first_fit *pool, const char *name, void *start, uint32_t size) {
    if (size < 256 || size > 1 << 20 || strlen(name) == 0) return !SUCCESS;
    fit_init(pool, start, size);
    return SUCCESS;
}

int pool_allocate(struct first_fit *pool, void **block, uint16_t size, unsigned wait) {
    int state = irq_disable();
    *block = fit_take(pool, size);
#ifdef WAITS
    if (!*block && wait && !waiting_threads) wait_for_memory();
#endif
    irq_restore(state);
    return *block ? SUCCESS : !SUCCESS;
}

void pool_release(struct first_fit *pool, void *block) { fit_give(pool, block); }

void pool_info(struct first_fit *pool, const char **name, uint32_t *available_bytes) {
    *name = "pool";
    *available_bytes = pool->free_bytes;
}

int pool_dump(void) { return only_for_the_dump; }
