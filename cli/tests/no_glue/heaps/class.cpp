// A class whose constructor must run before its `init`.
#include "first_fit.h"

class FreeListHeap {
    first_fit heap;
    int constructed;

  public:
    FreeListHeap();
    bool init(void *begin, void *end);
    void *allocate(size_t size);
    void deallocate(void *block);
};

FreeListHeap::FreeListHeap() : constructed(7) {}

bool FreeListHeap::init(void *begin, void *end) {
    assert(constructed == 7);
    fit_init(&heap, begin, static_cast<char *>(end) - static_cast<char *>(begin));
    return true;
}

void *FreeListHeap::allocate(size_t size) { return fit_take(&heap, size); }

void FreeListHeap::deallocate(void *block) { fit_give(&heap, block); }
