
static void on_alarm(int number)
{
    (void)number;
    report("the allocator does not return");
}

static void on_early_exit(void)
{
#if HAS_BACKING
    excuse(0);
#endif
    report("the allocator has ended the process");
}

__attribute__((noreturn))
static void run(void)
{
    signal(SIGALRM, on_alarm);
    alarm(TIME_LIMIT);
    atexit(on_early_exit);
#if HAS_REGIONS
    regions[region_count++] = (Region){(unsigned char *)reserve(SPAN) + HEAP_OFFSET, HEAP_SIZE};
    prepare(regions[0], 0);
    state = heap.init(regions[0].start, regions[0].size);
    check_guards();
    if (state == NULL && !MAY_DECLINE)
        report("the heap was declined");
    if (state == NULL)
        _exit(0);
#endif
#if HAS_INIT
    heap.init();
#endif
#if HAS_BACKING
    start_quota();
#endif
    trace();
    for (int number = 0; number < BLOCKS; number++)
        if (is_live(number))
            checked(number);
#if HAS_DESTROY
    heap.destroy(state);
#endif
#if HAS_REGIONS
    check_guards();
#endif
#if CALLS_fail_next_calls
    if (has_failures && backing_calls == 0) {
        fprintf(stderr, "NOT TESTED: the allocator does not call mmap or sbrk by name, so no call could be made to fail\n");
        _exit(2);
    }
#endif
    _exit(0);
}

int main(void)
{
#if !HAS_ATTEMPTS
    run();
#else
    /* A race goes another way each time, so it is run again and again, each time in a new process. */
    for (int attempt = 1; attempt <= ATTEMPTS; attempt++) {
        int status = 0;
        pid_t child = fork();
        if (child == 0)
            run();
        if (child < 0 || waitpid(child, &status, 0) < 0) {
            perror("cannot run an attempt");
            _exit(2);
        }
        if (WIFSIGNALED(status))
            report("the allocator died of signal %d in attempt %d of %d", WTERMSIG(status), attempt, ATTEMPTS);
        if (status != 0) {
            fprintf(stderr, "That was attempt %d of %d.\n", attempt, ATTEMPTS);
            _exit(WEXITSTATUS(status));
        }
    }
    fprintf(stderr, "The race did not show in %d attempts. That makes a fix likely, but not certain.\n", ATTEMPTS);
    _exit(0);
#endif
}
