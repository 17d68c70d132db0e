/* Writes the log through a shared mapping of its file. A record is in the file as soon as it is
 * stored, so an abort or a kill loses nothing, and costs no system call. */
#include "preload.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* The file grows by steps, which are multiples of any page size. The window is two steps long,
     * so that a line can cross from one into the next. */
    STEP = 128 << 10,
    WINDOW = 2 * STEP,
    STACK_SLOTS = 1 << 16,
    MAX_MODULES = 512,
    /* Out of the way of programs that count on the lowest free descriptor. */
    HIGH_DESCRIPTOR = 900,
};

/* `heapfuzz record` fills these in, in its copy of the library. The program may change its
 * environment, and has none yet at its first allocation. */
__attribute__((used)) static volatile struct {
    char mark[16];
    uint64_t session;
    uint64_t parent;
    char path[PATH_MAX];
} settings = {.mark = "heapfuzz-config"};

/* All zeros in a new process: a fork wipes it. */
static struct state {
    pthread_mutex_t lock;
    enum { NEW, OPEN, STOPPED } phase;
    int descriptor;
    dev_t device;
    ino_t inode;
    /* Where the window starts in the file, and the next byte to write. */
    off_t offset;
    char *next;
    char path[PATH_MAX + 64];
    unsigned module_count;
    struct { uintptr_t start, end; } modules[MAX_MODULES];
    /* The hash of the stack that each number stands for. */
    uint64_t stacks[STACK_SLOTS];
} *state;

/* It never moves, so that a program that has used up its address space can still be logged. */
static char *window;

static char *put_text(char *out, const char *text) {
    while (*text) *out++ = *text++;
    return out;
}

static inline char *put_hex(char *out, uint64_t number) {
    *out++ = ' ';
    for (int shift = (63 - __builtin_clzll(number | 1)) & ~3; shift >= 0; shift -= 4)
        *out++ = "0123456789abcdef"[number >> shift & 15];
    return out;
}

static char *put_suffix(char *out, unsigned number) {
    unsigned scale = 1;
    while (number / scale >= 10) scale *= 10;
    for (*out++ = '.'; scale; scale /= 10) *out++ = '0' + number / scale % 10;
    *out = 0;
    return out;
}

static bool open_file(int flags) {
    int low = open(state->path, O_RDWR | O_CLOEXEC | flags, 0666);
    if (low < 0) return false;
    int high = fcntl(low, F_DUPFD_CLOEXEC, HIGH_DESCRIPTOR);
    if (high < 0) high = fcntl(low, F_DUPFD_CLOEXEC, 3);
    close(low);
    state->descriptor = high;
    return high >= 0;
}

/* The program may have closed the descriptor, or put a file of its own there. */
static bool has_file(void) {
    struct stat file;
    return !fstat(state->descriptor, &file) && file.st_dev == state->device &&
           file.st_ino == state->inode;
}

/* The disk space is claimed first, since a full disk would otherwise be a SIGBUS. */
static bool map_window(off_t offset) {
    struct rlimit limit;
    if (!getrlimit(RLIMIT_FSIZE, &limit) && (rlim_t)offset + WINDOW > limit.rlim_cur) return false;
    if (!has_file() && !(open_file(0) && has_file())) return false;
    int error;
    do error = posix_fallocate(state->descriptor, offset, WINDOW);
    while (error == EINTR);
    if (error) return false;
    state->offset = offset;
    if (mmap(window, WINDOW, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, state->descriptor,
             offset) != MAP_FAILED)
        return true;
    state->next = NULL;
    return false;
}

static void advance(void) {
    int cancel;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel);
    if (map_window(state->offset + STEP)) {
        state->next -= STEP;
    } else {
        if (state->next) put_text(state->next, "!\n");
        state->phase = STOPPED;
    }
    pthread_setcancelstate(cancel, NULL);
}

/* The newline comes last, so that a line that a kill cuts short is not taken for a whole one. */
static inline void end_line(char *end) {
    __atomic_store_n(end, '\n', __ATOMIC_RELEASE);
    state->next = end + 1;
}

/* Whether the open file is empty or has this heading, as it has after an exec. */
static bool is_ours(const char *heading, size_t length, bool may_be_empty) {
    char found[64];
    ssize_t count = pread(state->descriptor, found, length, 0);
    if (count == 0 ? may_be_empty : count == (ssize_t)length && !memcmp(found, heading, length))
        return true;
    close(state->descriptor);
    return false;
}

/* FILE for the first process, and FILE.PID for others. A file of that name from another
 * recording is left alone, and a number is added. */
static bool choose_file(const char *heading, size_t length) {
    char *end = put_text(state->path, (const char *)settings.path);
    if (open_file(0) && is_ours(heading, length, (uint64_t)getppid() == settings.parent))
        return true;
    end = put_suffix(end, getpid());
    for (unsigned number = 2; open_file(O_CREAT | O_NOFOLLOW); number++) {
        if (is_ours(heading, length, true)) return true;
        put_suffix(end, number);
    }
    return false;
}

static bool start(void) {
    char heading[64];
    char *end = put_hex(put_hex(put_text(heading, "heapfuzz-record 1"), settings.session), getpid());
    *end++ = '\n';
    size_t length = end - heading;
    struct stat file;
    if (!choose_file(heading, length) || fstat(state->descriptor, &file)) return false;
    state->device = file.st_dev;
    state->inode = file.st_ino;
    /* An earlier program of this process has written up to somewhere in the last window. */
    if (!map_window(file.st_size > WINDOW ? (file.st_size - WINDOW) / STEP * STEP : 0)) return false;
    state->next = window + strnlen(window, file.st_size ? WINDOW - sizeof heading * 2 : 0);
    /* The exec may have stopped another thread in the middle of a line. */
    while (state->next > window && state->next[-1] != '\n') *--state->next = 0;
    state->next = mempcpy(state->next, heading, length);
    return true;
}

bool log_begin(void) {
    if (!state) return false;
    pthread_mutex_lock(&state->lock);
    if (state->phase == NEW) {
        int cancel;
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel);
        state->phase = start() ? OPEN : STOPPED;
        pthread_setcancelstate(cancel, NULL);
    }
    /* A step holds the longest record with the definitions of all its modules. */
    if (state->phase == OPEN && state->next >= window + STEP) advance();
    if (state->phase == OPEN) return true;
    log_end();
    return false;
}

void log_end(void) { pthread_mutex_unlock(&state->lock); }

static void *map_private(void *at, size_t size) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | (at ? MAP_FIXED : 0);
    void *pages = mmap(at, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    return pages == MAP_FAILED ? NULL : pages;
}

static bool wiped_by_kernel;

static void open_now(void) {
    if (log_begin()) log_end();
}

static void in_child(void) {
    int saved = errno;
    if (!wiped_by_kernel) state = map_private(state, sizeof *state);
    open_now();
    errno = saved;
}

void log_init(void) {
    if (!settings.path[0] || !(window = map_private(NULL, WINDOW))) return;
    if (!(state = map_private(NULL, sizeof *state))) return;
#ifdef MADV_WIPEONFORK
    /* This also serves children that run no fork handlers, as those of a raw clone. */
    wiped_by_kernel = !madvise(state, sizeof *state, MADV_WIPEONFORK);
#endif
    pthread_atfork(NULL, NULL, in_child);
    open_now();
}

static void define_module(uintptr_t address) {
    for (unsigned known = 0; known < state->module_count; known++)
        if (state->modules[known].start <= address && address < state->modules[known].end) return;
    struct module module;
    int cancel;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel);
    bool found = module_find(address, &module);
    pthread_setcancelstate(cancel, NULL);
    if (!found) module = (struct module){.start = address, .end = address + 1, .path = ""};
    state->module_count %= MAX_MODULES;
    state->modules[state->module_count].start = module.start;
    state->modules[state->module_count++].end = module.end;
    if (!module.path[0]) return;

    char *out = put_text(state->next, "m");
    out = put_text(put_hex(put_hex(put_hex(out, module.start), module.end), module.bias), " ");
    for (size_t nibble = 0; nibble < 2 * module.build_id_length; nibble++)
        *out++ = "0123456789abcdef"[module.build_id[nibble / 2] >> (nibble % 2 ? 0 : 4) & 15];
    end_line(put_text(put_text(out, module.build_id_length ? " " : "- "), module.path));
}

/* The number of the stack, which is defined first if it is not the one that last had it. */
static uint64_t stack_number(const struct stack *stack) {
    uint64_t hash = 1;
    for (unsigned frame = 0; frame < stack->depth; frame++) {
        hash = (hash ^ stack->frames[frame]) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    uint64_t number = hash % STACK_SLOTS;
    if (state->stacks[number] == hash) return number;
    if (state->stacks[number ^= 1] == hash) return number;
    if (state->stacks[number]) number ^= 1;
    state->stacks[number] = hash;
    for (unsigned frame = 0; frame < stack->depth; frame++) define_module(stack->frames[frame]);
    char *out = put_hex(put_text(state->next, "s"), number);
    for (unsigned frame = 0; frame < stack->depth; frame++) out = put_hex(out, stack->frames[frame]);
    end_line(out);
    return number;
}

void log_request(char kind, void *block, size_t size, const struct stack *stack, uintptr_t extra) {
    uint64_t number = stack_number(stack);
    char *out = state->next;
    *out++ = kind;
    out = put_hex(put_hex(put_hex(out, (uintptr_t)block), size), number);
    end_line(kind == 'a' || kind == 'r' ? put_hex(out, extra) : out);
}

void log_free(void *block) { end_line(put_hex(put_text(state->next, "-"), (uintptr_t)block)); }

void log_forget_code(void) {
    state->module_count = 0;
    memset(state->stacks, 0, sizeof state->stacks);
}
