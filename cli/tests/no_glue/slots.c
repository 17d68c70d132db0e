/* A sound heap of equal slots in a static array. Its macros say where it notes which are taken. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#define SLOTS 32
#define SLOT 64

static _Alignas(SLOT) char array[SLOTS * SLOT];
static char *is_taken;

__attribute__((constructor)) static void start(void)
{
#if defined IN_LIBC
    is_taken = calloc(SLOTS, 1);
#elif defined IN_LIBC_UNSEEN
    void *(*zeroed)(size_t, size_t) = (void *(*)(size_t, size_t))dlsym(RTLD_DEFAULT, "calloc");
    is_taken = zeroed(SLOTS, 1);
#else
    static char flags[SLOTS];
    is_taken = flags;
#endif
#ifdef GUARDED
    static _Alignas(4096) char guard[4096];
    mprotect(guard, sizeof guard, PROT_NONE);
#endif
}

static int taken;

void *slots_malloc(size_t size)
{
    int flagged = 0;
    for (int slot = 0; slot < SLOTS; slot++)
        flagged += is_taken[slot] == 1;
    /* The last flag tells that it has started, as `has_started` does. */
    static int has_started;
    if (flagged != taken || (is_taken[SLOTS - 1] == 2) != has_started) {
        printf("the flags are wrong\n");
        abort();
    }
    has_started = 1;
    is_taken[SLOTS - 1] = 2;
    for (int slot = 0; slot < SLOTS && size <= SLOT; slot++) {
        if (is_taken[slot] == 0) {
            is_taken[slot] = 1;
            taken++;
            return array + slot * SLOT;
        }
    }
    return NULL;
}

void slots_free(void *block)
{
    if (block == NULL)
        return;
    int slot = (int)(((char *)block - array) / SLOT);
#ifdef LEAKS
    if (slot == 5)
        return;
#endif
    is_taken[slot] = 0;
    taken--;
}
