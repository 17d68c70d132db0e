/* Nothing says what `slots` should be, and it must be 4. */
#include "first_fit.h"

#ifndef SETUP
#define SETUP open_init
#endif

static struct first_fit heap;

void SETUP(void *start, size_t size, int slots) {
    assert(slots == 4);
    fit_init(&heap, start, size);
}

void *open_alloc(size_t size) { return fit_take(&heap, size); }

void open_free(void *block) { fit_give(&heap, block); }
