/* A thread of the system. platform.h starts and joins it. */
#ifndef SK_THREAD_H
#define SK_THREAD_H

#ifdef _WIN32
typedef void *sk_handle;
#else
#include <pthread.h>
typedef pthread_t sk_handle;
#endif

typedef struct {
    void (*main)(void *);
    void *argument;
    sk_handle handle;
} sk_thread;

#endif
