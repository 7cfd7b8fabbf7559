/* Carries V8's helper threads across a fork, which copies their stacks but leaves them behind.
 *
 * Each is parked in a signal handler. In the child a new kernel thread takes over its stack and its
 * thread-local storage, and returns from that handler. To V8 the thread was only descheduled. */
#define _GNU_SOURCE
#include "threads.h"

#include <dlfcn.h>
#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#define SIGNAL (SIGRTMAX - 1)

/* A shorter activation never pays for the threads, and a longer one hardly waits. */
static const struct itimerspec DELAY = {.it_value.tv_nsec = 8 * 1000 * 1000};
static const struct timespec NAP = {.tv_nsec = 500 * 1000};
static const unsigned char SYSCALL_INSTRUCTION[] = {0x0f, 0x05};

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
  _Atomic int is_parked;
} threads[MAX_THREADS];
static int count;
static sem_t answered;

/* Where the C library keeps the caller's thread id. It publishes that for debuggers. */
static pid_t *own_id(void) {
  static const uint32_t *field;
  if (!field) field = dlsym(RTLD_DEFAULT, "_thread_db_pthread_tid");
  return field ? (pid_t *)((char *)pthread_self() + field[2]) : NULL;
}

int can_carry_threads(void) { return own_id() && *own_id() == gettid(); }

/* A thread that is stopped anywhere else may hold a lock that the fork needs, such as the allocator's.
 * The kernel has set up an interrupted wait to begin again. The C library's locks wait without a bitset. */
static int was_waiting_for_work(const ucontext_t *interrupted) {
  const greg_t *registers = interrupted->uc_mcontext.gregs;
  return registers[REG_RAX] == SYS_futex && ((int)registers[REG_RSI] & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET &&
         memcmp((const void *)registers[REG_RIP], SYSCALL_INSTRUCTION, sizeof SYSCALL_INSTRUCTION) == 0;
}

static void park_if_idle(int signal, siginfo_t *details, void *interrupted) {
  (void)signal, (void)details;
  const int saved_errno = errno;
  struct thread *self = &threads[count];
  self->stack = (char *)__builtin_frame_address(0) - FRAME_MARGIN;
  self->storage = __builtin_thread_pointer();
  self->id = own_id();
  self->is_parked = was_waiting_for_work(interrupted);
  if (sigsetjmp(self->place, 0) == 0) {
    sem_post(&answered);
    while (self->is_parked) syscall(SYS_futex, &self->is_parked, FUTEX_WAIT_PRIVATE, 1, NULL);
  }
  errno = saved_errno;
}

static int handle(void (*handler)(int, siginfo_t *, void *)) {
  struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_RESTART | SA_SIGINFO};
  sigfillset(&action.sa_mask);
  return sigaction(SIGNAL, &action, NULL);
}

/* A thread that is at work may be waiting for one that is parked. */
static void release_all(void) {
  for (; count > 0; count--) {
    threads[count - 1].is_parked = 0;
    syscall(SYS_futex, &threads[count - 1].is_parked, FUTEX_WAKE_PRIVATE, 1);
  }
}

int park_threads(const pid_t *ids, int wanted) {
  if (wanted > MAX_THREADS || sem_init(&answered, 0, 0) || handle(park_if_idle)) return -1;
  while (count < wanted) {
    if (tgkill(getpid(), ids[count], SIGNAL)) return -1;
    while (sem_wait(&answered))
      if (errno != EINTR) return -1;
    if (threads[count].is_parked) {
      count++;
    } else {
      release_all();
      nanosleep(&NAP, NULL);
    }
  }
  return 0;
}

static int return_to_place(void *thread) { siglongjmp(((struct thread *)thread)->place, 1); }

static void resume(int signal, siginfo_t *details, void *interrupted) {
  (void)signal, (void)details, (void)interrupted;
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
