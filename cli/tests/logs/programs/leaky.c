/* Leaks behind two wrappers, runs a shell, and aborts. It links against early.c. */
#include <stdio.h>
#include <stdlib.h>

extern void *early_block;
void *volatile kept;

__attribute__((noinline)) void *xmalloc(size_t size) {
    void *block = malloc(size);
    if (!block) abort();
    return block;
}

/* Only its signature shows that this is a wrapper. */
static void *obtain(size_t size) {
    char *block = xmalloc(size);
    block[0] = 1;
    return block;
}

__attribute__((noinline)) void open_session(void) {
    kept = obtain(200); /* leaks */
}

int main(void) {
    for (int round = 0; round < 100; round++) {
        void *volatile scratch = obtain(500);
        open_session();
        free(scratch);
        if (round == 50 && system("echo from the shell")) return 1;
    }
    kept = early_block;
    abort();
}
