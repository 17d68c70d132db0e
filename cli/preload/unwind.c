/* Walks the stack, with or without frame pointers.
 *
 * libgcc's unwinder interprets a function's unwind table anew for every frame. On x86 it is asked
 * once for each return address, and its answer is kept as a rule that takes two loads to follow. */
#include "preload.h"

#include <unwind.h>

struct walk {
    struct stack *stack;
    uintptr_t caller;
};

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *argument) {
    struct walk *walk = argument;
    struct stack *stack = walk->stack;
    uintptr_t address = _Unwind_GetIP(context);
    /* The frames before the hook's caller are this library's. */
    if (address && (stack->depth || address == walk->caller)) stack->frames[stack->depth++] = address;
    return stack->depth < MAX_FRAMES ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static void unwind_slowly(struct stack *stack, void *caller) {
    struct walk walk = {stack, (uintptr_t)caller};
    stack->depth = 0;
    _Unwind_Backtrace(visit, &walk);
    if (!stack->depth) stack->frames[stack->depth++] = walk.caller;
}

#if (defined(__x86_64__) && !defined(__ILP32__) || defined(__i386__)) && defined(__GLIBC__)

#ifdef __x86_64__
enum { FRAME_POINTER = 6, STACK_POINTER = 7, RETURN_ADDRESS = 16 };
#else
enum { STACK_POINTER = 4, FRAME_POINTER = 5, RETURN_ADDRESS = 8 };
#endif
enum { REGISTERS = 18, UNSAVED = 0, SAVED_AT_OFFSET = 1 };

/* libgcc's frozen interface from before GCC 3. Other unwinders lack it. */
struct frame_state {
    void *cfa, *eh_ptr;
    long cfa_offset, args_size, reg_or_offset[REGISTERS];
    unsigned short cfa_reg, retaddr_column;
    char saved[REGISTERS];
};
__attribute__((weak)) struct frame_state *__frame_state_for(void *pc, struct frame_state *state);

enum { WORD = sizeof(void *), SLOT_BITS = 15, LARGEST_FRAME = 64 << 20 };

/* One word, so that threads share the table without a lock. */
union rule {
    uint64_t bits;
    struct {
        /* The bits of the address that its slot does not give. */
        uint64_t tag : 48 - SLOT_BITS;
        enum { UNKNOWN, LAST, FROM_STACK_POINTER, FROM_FRAME_POINTER } kind : 2;
        /* In words: from that register to the caller's stack pointer, and from there down to where
         * its frame pointer is saved, or 0 if that is unchanged. */
        uint64_t frame_words : 22;
        uint64_t saved_words : 7;
    };
};

static uint64_t rules[1 << SLOT_BITS];

static union rule ask_libgcc(uintptr_t address) {
    union rule rule = {.kind = LAST};
    struct frame_state frame;
    if (!__frame_state_for((void *)(address - 1), &frame)) return rule;
    long words = frame.cfa_offset / WORD, saved = -frame.reg_or_offset[FRAME_POINTER] / WORD;
    if (frame.saved[FRAME_POINTER] == UNSAVED) {
        saved = 0;
    } else if (frame.saved[FRAME_POINTER] != SAVED_AT_OFFSET || saved <= 0 || saved >= 1 << 7) {
        return rule;
    }
    if (frame.saved[RETURN_ADDRESS] != SAVED_AT_OFFSET ||
        frame.reg_or_offset[RETURN_ADDRESS] != -WORD || words <= 0 || words >= 1 << 22)
        return rule;
    if (frame.cfa_reg == STACK_POINTER) rule.kind = FROM_STACK_POINTER;
    if (frame.cfa_reg == FRAME_POINTER) rule.kind = FROM_FRAME_POINTER;
    rule.frame_words = words;
    rule.saved_words = saved;
    return rule;
}

static inline union rule rule_for(uintptr_t address) {
    uint64_t tag = (uint64_t)address >> SLOT_BITS;
    uint64_t *slot = &rules[(address ^ tag * 0x9e37) % (1 << SLOT_BITS)];
    union rule rule = {.bits = __atomic_load_n(slot, __ATOMIC_RELAXED)};
    if (rule.kind == UNKNOWN || rule.tag != tag) {
        rule = ask_libgcc(address);
        rule.tag = tag;
        __atomic_store_n(slot, rule.bits, __ATOMIC_RELAXED);
    }
    return rule;
}

void unwind(struct stack *stack, void *frame, void *caller) {
    if (!__frame_state_for) {
        unwind_slowly(stack, caller);
        return;
    }
    uintptr_t *stack_pointer = (uintptr_t *)frame + 2, *frame_pointer = *(uintptr_t **)frame;
    uintptr_t address = (uintptr_t)caller;
    unsigned depth = 0;
    while (address) {
        stack->frames[depth++] = address;
        if (depth == MAX_FRAMES) break;
        union rule rule = rule_for(address);
        if (rule.kind == LAST) break;
        uintptr_t *base = rule.kind == FROM_STACK_POINTER ? stack_pointer : frame_pointer;
        uintptr_t *above = base + rule.frame_words;
        if ((uintptr_t)above - (uintptr_t)stack_pointer - 1 >= LARGEST_FRAME) break;
        if (rule.saved_words) frame_pointer = (uintptr_t *)*(above - rule.saved_words);
        stack_pointer = above;
        address = above[-1];
    }
    stack->depth = depth;
}

void unwind_forget(void) {
    for (unsigned slot = 0; slot < 1 << SLOT_BITS; slot++)
        __atomic_store_n(&rules[slot], 0, __ATOMIC_RELAXED);
}

#else

void unwind(struct stack *stack, void *frame, void *caller) {
    (void)frame;
    unwind_slowly(stack, caller);
}

void unwind_forget(void) {}

#endif
