/* Atomic counters, a spin hint and a monotonic clock, for GCC, Clang and MSVC. */
#ifndef SK_PLATFORM_H
#define SK_PLATFORM_H

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>
#define sk_load(p) InterlockedOr((volatile long *)(p), 0)
#define sk_add(p, x) InterlockedExchangeAdd((volatile long *)(p), x)
#define sk_swap(p, x) InterlockedExchange((volatile long *)(p), x)
#define sk_replace(p, old, x) (InterlockedCompareExchange((volatile long *)(p), x, old) == (old))
#define sk_relax() YieldProcessor()
#define sk_yield() SwitchToThread()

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

static inline double sk_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}
#endif

#endif
