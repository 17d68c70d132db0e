
/* The allocator aborts when it is out of memory, which counts as a refusal. */
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wclobbered"
#endif
static __thread sigjmp_buf before_request;
static __thread bool is_in_request;

static void refuse_by_abort(int number)
{
    if (is_in_request)
        siglongjmp(before_request, number);
}

#define MAY_ABORT(call) __extension__({ \
    void *volatile answer = NULL; \
    signal(SIGABRT, refuse_by_abort); \
    is_in_request = true; \
    if (sigsetjmp(before_request, 1) == 0) \
        answer = (call); \
    is_in_request = false; \
    answer; \
})
