/* A library that allocates before main. */
#include <stdlib.h>

void *early_block;

__attribute__((constructor)) static void set_up(void) { early_block = malloc(4321); }
