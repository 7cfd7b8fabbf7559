/* Makes another thread work for a while with a file open, and under a lock that a fork takes, as the
 * allocator's is. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <time.h>
#include <unistd.h>

typedef void *napi_function(void *env, void *call);
int napi_create_function(void *, const char *, size_t, napi_function *, void *, void **);
int napi_get_cb_info(void *, void *, size_t *, void **, void **, void **);
int napi_get_value_int32(void *, void *, int32_t *);

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sem_t has_begun;

static void lock(void) { pthread_mutex_lock(&mutex); }

static void unlock(void) { pthread_mutex_unlock(&mutex); }

static void work(int signal) {
  (void)signal;
  lock();
  const int file = open("/dev/null", O_RDONLY);
  sem_post(&has_begun);
  struct timespec left = {.tv_nsec = 200 * 1000 * 1000};
  while (nanosleep(&left, &left)) continue;
  close(file);
  unlock();
}

static void *occupy(void *env, void *call) {
  void *argument = NULL;
  size_t count = 1;
  int32_t thread = 0;
  napi_get_cb_info(env, call, &count, &argument, NULL, NULL);
  napi_get_value_int32(env, argument, &thread);
  if (tgkill(getpid(), thread, SIGRTMIN) == 0) sem_wait(&has_begun);
  return NULL;
}

void *napi_register_module_v1(void *env, void *exports) {
  sem_init(&has_begun, 0, 0);
  signal(SIGRTMIN, work);
  pthread_atfork(lock, unlock, unlock);
  napi_create_function(env, "occupy", SIZE_MAX, occupy, NULL, &exports);
  return exports;
}
