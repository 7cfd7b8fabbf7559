#pragma once
#include <sys/types.h>

enum { MAX_THREADS = 8 };

/* Whether this C library's threads can be carried across a fork. */
int can_carry_threads(void);

/* Before the fork: holds an idle thread where it is. Returns 0 on success. */
int park_thread(pid_t id);

/* In the child, before anything starts a thread. Returns 0 on success. */
int resume_threads_soon(void);
