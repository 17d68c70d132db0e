/* Each corner of the C allocation API once. Leaks 2 blocks, 1000 bytes; 2 requests fail. */
#include <stdlib.h>

int main(void) {
    volatile size_t absurd = (size_t)1 << 46;
    void *volatile none = NULL;
    void *plain = malloc(100), *empty = malloc(0), *zeroed = calloc(5, 12), *aligned;
    void *grown = realloc(none, 40);
    grown = realloc(grown, 3000);
    if (realloc(grown, absurd) || malloc(absurd) || posix_memalign(&aligned, 256, 512))
        abort();
    free(plain);
    free(empty);
    free(zeroed);
    free(none);
    free(aligned);
    grown = realloc(grown, 700);
    return !grown || !malloc(300);
}
