#pragma once

/* The sandbox's limit on open files. */
enum { MAX_DESCRIPTORS = 1024 };

/* Fills `list` with the open descriptors, in order, and returns how many there are. */
int list_open(int *list);

/* File, crypto and other work that libuv has in hand. */
unsigned count_requests(void);

/* Before the fork, with every other thread at rest: closes all descriptors. */
void suspend_loop(void);

/* In the child, which has been given new standard streams. Returns 0 on success. */
int resume_loop(void);
