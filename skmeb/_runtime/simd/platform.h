/* Threads, atomic counters, ways to wait and a monotonic clock, for GCC, Clang and MSVC.
 *
 * Keep this out of .pxd files: windows.h defines away ordinary names, such as `near` and `far`,
 * in every module that sees it.
 */
#ifndef SK_PLATFORM_H
#define SK_PLATFORM_H

#include "thread.h"

/* Python code may run on a thread, and the default stacks of musl and macOS are too small. */
#define SK_STACK_BYTES (8 << 20)

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>
#define sk_load(p) InterlockedOr((volatile long *)(p), 0)
#define sk_add(p, x) InterlockedExchangeAdd((volatile long *)(p), x)
#define sk_swap(p, x) InterlockedExchange((volatile long *)(p), x)
#define sk_replace(p, old, x) (InterlockedCompareExchange((volatile long *)(p), x, old) == (old))
#define sk_relax() YieldProcessor()
#define sk_yield() SwitchToThread()
#define sk_nap() Sleep(1)

static inline unsigned __stdcall sk_thread_main(void *thread) {
    ((sk_thread *)thread)->main(((sk_thread *)thread)->argument);
    return 0;
}

static inline int sk_start(sk_thread *thread) {
    thread->handle = (HANDLE)_beginthreadex(NULL, SK_STACK_BYTES, sk_thread_main, thread,
                                            STACK_SIZE_PARAM_IS_A_RESERVATION, NULL);
    return thread->handle != NULL;
}

static inline void sk_join(sk_thread *thread) {
    WaitForSingleObject(thread->handle, INFINITE);
    CloseHandle(thread->handle);
}

static inline double sk_seconds(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}
#else
#include <sched.h>
#include <time.h>
#define sk_load(p) __atomic_load_n(p, __ATOMIC_SEQ_CST)
#define sk_add(p, x) __atomic_fetch_add(p, x, __ATOMIC_SEQ_CST)
#define sk_swap(p, x) __atomic_exchange_n(p, x, __ATOMIC_SEQ_CST)
#define sk_replace(p, old, x) __sync_bool_compare_and_swap(p, old, x)
#ifdef __x86_64__
#define sk_relax() __builtin_ia32_pause()
#else
#define sk_relax() ((void)0)
#endif
#define sk_yield() sched_yield()

static inline void *sk_thread_main(void *thread) {
    ((sk_thread *)thread)->main(((sk_thread *)thread)->argument);
    return NULL;
}

/* Calls main(argument) on a new thread. Returns 0 if the system has none to give. */
static inline int sk_start(sk_thread *thread) {
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes)) return 0;
    pthread_attr_setstacksize(&attributes, SK_STACK_BYTES);
    int failed = pthread_create(&thread->handle, &attributes, sk_thread_main, thread);
    pthread_attr_destroy(&attributes);
    return !failed;
}

static inline void sk_join(sk_thread *thread) { pthread_join(thread->handle, NULL); }

static inline void sk_nap(void) {
    struct timespec pause = {0, 100000};
    nanosleep(&pause, NULL);
}

static inline double sk_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}
#endif

#endif
