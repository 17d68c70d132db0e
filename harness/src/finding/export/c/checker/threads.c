#if HAS_THREADS

/* Thread 0 is the main one. Each other starts when it is first needed, and waits for parts to run. */
#define THREADS 8
typedef void (*Part)(void);
typedef struct {
    pthread_t handle;
    sem_t go, done;
    Part part;
    bool is_running;
} Thread;
static Thread threads[THREADS];

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) {}
}

static void *serve(void *argument)
{
    Thread *thread = argument;
    for (wait_for(&thread->go); thread->part; wait_for(&thread->go)) {
        thread->part();
        sem_post(&thread->done);
    }
#if HAS_BACKING
    is_exempt = true;
#endif
    return NULL;
}

static void start_part(int number, Part part)
{
    Thread *thread = &threads[number];
    if (!thread->is_running) {
        /* The C library keeps small stacks for the next thread, and so frees nothing. */
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstacksize(&attributes, 2 << 20);
        sem_init(&thread->go, 0, 0);
        sem_init(&thread->done, 0, 0);
#if HAS_BACKING
        is_exempt = true;
#endif
        if (pthread_create(&thread->handle, &attributes, serve, thread) != 0) {
            fprintf(stderr, "cannot start a thread\n");
            _exit(2);
        }
#if HAS_BACKING
        is_exempt = false;
#endif
        thread->is_running = true;
    }
    thread->part = part;
    sem_post(&thread->go);
}
#if CALLS_on_thread

/* Runs `part` on that thread, while this one waits. */
static void on_thread(int number, Part part)
{
    start_part(number, part);
    wait_for(&threads[number].done);
}
#endif
#if CALLS_end_thread

static void end_thread(int number)
{
    if (threads[number].is_running) {
        start_part(number, NULL);
        pthread_join(threads[number].handle, NULL);
        threads[number].is_running = false;
    }
}
#endif
#if CALLS_race

static const Part *racing;
static int not_ready;
static unsigned races;

/* Moves to a core of its own, waits for the others, and starts a little sooner or later each time. */
static void run_racing_part(void)
{
    int number = 0, rank = 0, core = -1;
    for (int other = 1; other < THREADS; other++)
        if (threads[other].is_running && pthread_equal(threads[other].handle, pthread_self()))
            number = other;
    for (int other = 0; other < number; other++)
        rank += racing[other] != NULL;
    cpu_set_t allowed, one;
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int left = rank % CPU_COUNT(&allowed); left >= 0; left -= CPU_ISSET(core, &allowed) != 0)
        core++;
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    sched_setaffinity(0, sizeof one, &one);
    unsigned attempt = (unsigned)getpid() + races * 4099;
    unsigned mixed = (attempt * THREADS + (unsigned)number) * 2654435769u;
    unsigned delay = (mixed ^ mixed >> 15) * 2654435769u >> (16 + attempt / 2 % 10);
    __atomic_sub_fetch(&not_ready, 1, __ATOMIC_ACQ_REL);
    for (unsigned long spins = 0; __atomic_load_n(&not_ready, __ATOMIC_ACQUIRE) > 0; spins++)
        if (spins > 200000)
            sched_yield();
    for (volatile unsigned step = 0; step < delay; step++) {}
    racing[number]();
    sched_setaffinity(0, sizeof allowed, &allowed);
}

/* Runs the parts at once, each on the thread of its index. */
static void race(const Part parts[THREADS])
{
    racing = parts;
    races++;
    for (int number = 0; number < THREADS; number++)
        not_ready += parts[number] != NULL;
    for (int number = 1; number < THREADS; number++)
        if (parts[number])
            start_part(number, run_racing_part);
    if (parts[0])
        run_racing_part();
    for (int number = 1; number < THREADS; number++)
        if (parts[number])
            wait_for(&threads[number].done);
}
#endif
#endif
