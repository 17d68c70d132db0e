/* Finds the file that holds an address. The loader could tell, but only under its own lock, and
 * it calls malloc with that held. So this asks the kernel. */
#include "preload.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_BUILD_ID = 64 };

/* One line of /proc/self/maps. */
struct mapping {
    uintptr_t start, end;
    unsigned long long offset, inode;
    bool readable;
    char *path;
};

/* The log's lock guards this. A thread's stack may be too small for it. */
static char text[2 * PATH_MAX];

static struct mapping parse(char *line) {
    struct mapping mapping;
    mapping.start = strtoull(line, &line, 16);
    mapping.end = strtoull(line + 1, &line, 16);
    mapping.readable = line[1] == 'r';
    mapping.offset = strtoull(line + sizeof " rwxp", &line, 16);
    mapping.inode = strtoull(strchrnul(line + 1, ' '), &line, 10);
    mapping.path = line + strspn(line, " ");
    return mapping;
}

static void find_build_id(const char *notes, size_t size, size_t align, struct module *module) {
    for (size_t at = 0; at + sizeof(ElfW(Nhdr)) <= size;) {
        const ElfW(Nhdr) *note = (const void *)(notes + at);
        if (note->n_namesz > size || note->n_descsz > size) return;
        size_t content = (at + sizeof *note + note->n_namesz + align - 1) & -align;
        at = (content + note->n_descsz + align - 1) & -align;
        if (at <= size && note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof "GNU" &&
            !memcmp(note + 1, "GNU", sizeof "GNU") && note->n_descsz <= MAX_BUILD_ID) {
            module->build_id = (const void *)(notes + content);
            module->build_id_length = note->n_descsz;
        }
    }
}

/* `head` maps the start of the file. Nothing outside it is read. */
static void read_headers(struct mapping head, struct module *module) {
    const ElfW(Ehdr) *file = (const void *)head.start;
    size_t size = head.end - head.start;
    if (memcmp(file->e_ident, ELFMAG, SELFMAG) ||
        file->e_phoff + file->e_phnum * sizeof(ElfW(Phdr)) > size)
        return;
    const ElfW(Phdr) *segments = (const void *)(head.start + file->e_phoff);
    for (int index = file->e_phnum - 1; index >= 0; index--) {
        const ElfW(Phdr) *segment = &segments[index];
        if (segment->p_type == PT_LOAD)
            module->bias = head.start - (segment->p_vaddr - segment->p_offset);
        if (segment->p_type == PT_NOTE && segment->p_offset + segment->p_filesz <= size)
            find_build_id((const char *)head.start + segment->p_offset, segment->p_filesz,
                          segment->p_align == 8 ? 8 : 4, module);
    }
}

static bool search(int maps, uintptr_t address, struct module *module) {
    struct mapping head = {0};
    size_t held = 0;
    for (;;) {
        ssize_t count = read(maps, text + held, sizeof text - held);
        if (count < 0 && errno == EINTR) continue;
        if (count <= 0) return false;
        char *line = text, *end = text + held + count;
        for (char *newline; (newline = memchr(line, '\n', end - line)); line = newline + 1) {
            *newline = 0;
            struct mapping mapping = parse(line);
            /* A small file's segments can all start in its first page. */
            bool continues = head.inode == mapping.inode && mapping.start <= head.end + (2 << 20);
            if (mapping.offset == 0 && mapping.readable && !continues) head = mapping;
            if (address < mapping.start || address >= mapping.end) continue;
            *module = (struct module){.start = mapping.start, .end = mapping.end, .path = ""};
            if (!mapping.inode || strlen(mapping.path) > PATH_MAX) return true;
            module->path = mapping.path;
            module->bias = mapping.start - mapping.offset;
            if (head.inode == mapping.inode) read_headers(head, module);
            return true;
        }
        held = end - line;
        memmove(text, line, held);
    }
}

bool module_find(uintptr_t address, struct module *module) {
    /* `self` is empty once the main thread has ended. */
    int maps = open("/proc/thread-self/maps", O_RDONLY | O_CLOEXEC);
    if (maps < 0) maps = open("/proc/self/maps", O_RDONLY | O_CLOEXEC);
    if (maps < 0) return false;
    bool found = search(maps, address, module);
    close(maps);
    return found;
}
