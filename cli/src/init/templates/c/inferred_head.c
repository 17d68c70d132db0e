/* How heapfuzz drives the allocator. `heapfuzz init --c` inferred this from its signatures, and it
 * is now yours to edit. Each type below stands for the allocator's own, so write this file anew, or
 * include the allocator's header instead, if a signature or the size of a struct changes. */
#include "heapfuzz.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wpedantic"

