/* Carries V8's helper threads across a fork, which copies their stacks but leaves them behind.
 *
 * Each is parked in a signal handler. In the child a new kernel thread takes over its stack and its
 * thread-local storage, and returns from that handler. To V8 the thread was only descheduled. */
#define _GNU_SOURCE
#include "threads.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <time.h>
#include <unistd.h>

#define SIGNAL (SIGRTMAX - 1)

/* A shorter activation never pays for the threads, and a longer one hardly waits. */
static const struct itimerspec DELAY = {.it_value.tv_nsec = 8 * 1000 * 1000};

enum {
  /* Clear of the handler's frame, on the stack below it. */
  FRAME_MARGIN = 1024,
  AS_A_THREAD = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID,
};

static struct thread {
  sigjmp_buf place;
  char *stack;
  void *storage;
  pid_t *id;
} threads[MAX_THREADS];
static int count;
static sem_t parked;

/* Where the C library keeps the caller's thread id. It publishes that for debuggers. */
static pid_t *own_id(void) {
  static const uint32_t *field;
  if (!field) field = dlsym(RTLD_DEFAULT, "_thread_db_pthread_tid");
  return field ? (pid_t *)((char *)pthread_self() + field[2]) : NULL;
}

int can_carry_threads(void) { return own_id() && *own_id() == gettid(); }

static void park(int signal) {
  (void)signal;
  const int saved_errno = errno;
  struct thread *self = &threads[count];
  self->stack = (char *)__builtin_frame_address(0) - FRAME_MARGIN;
  self->storage = __builtin_thread_pointer();
  self->id = own_id();
  if (sigsetjmp(self->place, 0) == 0) {
    sem_post(&parked);
    for (;;) pause();
  }
  errno = saved_errno;
}

static int handle(void (*handler)(int)) {
  struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};
  sigfillset(&action.sa_mask);
  return sigaction(SIGNAL, &action, NULL);
}

int park_thread(pid_t id) {
  if (count == MAX_THREADS || sem_init(&parked, 0, 0) || handle(park)) return -1;
  if (tgkill(getpid(), id, SIGNAL)) return -1;
  while (sem_wait(&parked))
    if (errno != EINTR) return -1;
  count++;
  return 0;
}

static int return_to_place(void *thread) { siglongjmp(((struct thread *)thread)->place, 1); }

static void resume(int signal) {
  (void)signal;
  const int saved_errno = errno;
  for (; count > 0; count--) {
    struct thread *thread = &threads[count - 1];
    if (clone(return_to_place, thread->stack, AS_A_THREAD, thread, thread->id, thread->storage, thread->id) < 0)
      _exit(1);
  }
  errno = saved_errno;
}

int resume_threads_soon(void) {
  /* The C library has just cleared the ids, and gives the stack of a thread with none to the next. */
  for (int index = 0; index < count; index++) *threads[index].id = INT32_MAX;
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGNAL};
  timer_t timer;
  return handle(resume) || timer_create(CLOCK_MONOTONIC, &event, &timer) || timer_settime(timer, 0, &DELAY, NULL);
}
