/* Holds some of V8's flags at other values for the first moments of an activation.
 *
 * JavaScript cannot release them, as it may be busy. A signal handler does, by writing back the bytes that differ. */
#define _GNU_SOURCE
#include "flags.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

#define SIGNAL (SIGRTMAX - 2)

/* V8 keeps all its flags on a page of their own, so that it can make them read-only. */
enum { PAGE = 4096, MAX_CHANGES = 16 };

typedef int thread_creator(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

static volatile unsigned char *flags;
static unsigned char saved[PAGE];
/* Node's first threads have been made through this file. */
static int is_preloaded;
static struct {
  size_t at;
  unsigned char held, usual;
} changes[MAX_CHANGES];
static int count;
static volatile sig_atomic_t is_held;

static void release(int signal) {
  (void)signal;
  if (!is_held) return;
  is_held = 0;
  for (int index = 0; index < count; index++) flags[changes[index].at] = changes[index].usual;
}

/* A worker sets its compilers up according to the flags, so they must not change after it has started. */
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *), void *argument) {
  static thread_creator *create;
  if (!create) create = dlsym(RTLD_NEXT, "pthread_create");
  is_preloaded = 1;
  release(0);
  return create(thread, attributes, start, argument);
}

/* Finds the page that holds this number, in the data of Node's program or library. */
static int find_page(struct dl_phdr_info *object, size_t unused, void *mark) {
  (void)unused;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    if (part->p_type != PT_LOAD || !(part->p_flags & PF_W)) continue;
    const char *found = memmem((void *)(object->dlpi_addr + part->p_vaddr), part->p_filesz, mark, sizeof(double));
    if (found) flags = (unsigned char *)((uintptr_t)found & ~(uintptr_t)(PAGE - 1));
  }
  return flags != NULL;
}

int find_flags(double mark) { return is_preloaded && dl_iterate_phdr(find_page, &mark); }

void save_flags(void) { memcpy(saved, (const void *)flags, PAGE); }

void learn_held_flags(void) {
  for (size_t at = 0; at < PAGE; at++) {
    if (flags[at] == saved[at]) continue;
    if (count < MAX_CHANGES) {
      changes[count].at = at;
      changes[count].held = flags[at];
      changes[count++].usual = saved[at];
    }
    flags[at] = saved[at];
  }
}

void hold_flags(void) {
  const struct sigaction action = {.sa_handler = release, .sa_flags = SA_RESTART};
  if (sigaction(SIGNAL, &action, NULL)) return;
  for (int index = 0; index < count; index++) flags[changes[index].at] = changes[index].held;
  is_held = 1;
}

static timer_t timer;

int make_flag_timer(void) {
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGNAL};
  return timer_create(CLOCK_MONOTONIC, &event, &timer);
}

void release_flags_after(int milliseconds) {
  const struct itimerspec delay = {.it_value.tv_nsec = milliseconds * 1000000L};
  if (is_held && timer_settime(timer, 0, &delay, NULL)) release(0);
}
