/* A sound malloc that maps each block with every signal blocked, and checks its own mask. */
#include <assert.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>

void *m_malloc(size_t size)
{
    sigset_t all, before, during, after;
    if (size > 1 << 30)
        return NULL;
#ifdef RESETS
    signal(SIGSYS, SIG_DFL);
#endif
    sigfillset(&all);
    sigprocmask(HOW, &all, &before);
    size_t *start = mmap(NULL, size + 16, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    sigprocmask(SIG_SETMASK, &before, &during);
    sigprocmask(SIG_BLOCK, NULL, &after);
    assert(sigismember(&during, SIGUSR1) && !sigismember(&after, SIGUSR1));
    if (start == MAP_FAILED)
        return NULL;
    *start = size + 16;
    return (char *)start + 16;
}

void m_free(void *block)
{
    if (block)
        munmap((char *)block - 16, *(size_t *)((char *)block - 16));
}
