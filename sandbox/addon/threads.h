#pragma once
#include <sys/types.h>

enum { MAX_THREADS = 8 };

/* Whether this C library's threads can be carried across a fork. */
int can_carry_threads(void);

/* Just before the fork: waits until all these threads are idle, and holds them so. Returns 0 on success. */
int park_threads(const pid_t *ids, int wanted);

/* In the child, before anything starts a thread. Returns 0 on success. */
int resume_threads_soon(void);
