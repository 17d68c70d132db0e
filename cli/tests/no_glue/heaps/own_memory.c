/* A static array behind a narrow size and a type argument. */
#include "first_fit.h"

static struct first_fit heap;
static _Alignas(8) char memory[8192];

void net_init(void) { fit_init(&heap, memory, sizeof memory); }

void *net_alloc(uint16_t size, int type) { return type == 0 ? fit_take(&heap, size) : NULL; }

#ifdef SIZED
void net_free(void *block, uint16_t size) {
    assert((size + 7u) / 8 * 8 == fit_size(block));
    fit_give(&heap, block);
}
#elif defined(NEVER_FREES)
void net_free(void *block) { assert(block == NULL); }
#else
void net_free(void *block) { fit_give(&heap, block); }
#endif
