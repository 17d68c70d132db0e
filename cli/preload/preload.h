/* The library that `heapfuzz record` preloads. logs/src/read/recorded.rs describes its output.
 *
 * It runs inside malloc, in any thread and before any constructor, so it never allocates, uses no
 * stdio, and takes none of the loader's locks while it holds its own. */
#ifndef HEAPFUZZ_PRELOAD_H
#define HEAPFUZZ_PRELOAD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_FRAMES = 24 };

/* Return addresses, innermost first. */
struct stack {
    uintptr_t frames[MAX_FRAMES];
    unsigned depth;
};

/* unwind.c */

/* `frame` is __builtin_frame_address(0) of the hook, and `caller` its return address. */
void unwind(struct stack *stack, void *frame, void *caller);
/* After a library is unloaded, other code can take its addresses. */
void unwind_forget(void);

/* modules.c */

struct module {
    uintptr_t start, end, bias;
    const unsigned char *build_id;
    size_t build_id_length;
    const char *path;
};

/* The mapping that holds `address`. The strings last until the next call. */
bool module_find(uintptr_t address, struct module *module);

/* log.c */

/* Once in each program, before the others. */
void log_init(void);
/* Takes the lock. If it returns false there is no log, and the lock is not held. */
bool log_begin(void);
void log_end(void);
/* These need the lock. `extra` is written for the kinds 'a' and 'r'. */
void log_request(char kind, void *block, size_t size, const struct stack *stack, uintptr_t extra);
void log_free(void *block);
void log_forget_code(void);

#endif
