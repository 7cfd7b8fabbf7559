/* An ordinary Node addon with a counter, which can be moved to shared memory or to a thread. */
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <sys/mman.h>

typedef void *napi_function(void *env, void *call);
int napi_create_function(void *, const char *, size_t, napi_function *, void *, void **);
int napi_create_int32(void *, int32_t, void **);
int napi_set_named_property(void *, void *, const char *, void *);

static int own_counter, has_thread;
static int *counter = &own_counter;
static sem_t asked, answered;

static void *serve(void *unused) {
  while (sem_wait(&asked) == 0) {
    ++*counter;
    sem_post(&answered);
  }
  return unused;
}

static void *start_thread(void *env, void *call) {
  (void)env, (void)call;
  pthread_t thread;
  sem_init(&asked, 0, 0);
  sem_init(&answered, 0, 0);
  has_thread = pthread_create(&thread, NULL, serve, NULL) == 0;
  return NULL;
}

static void *share_memory(void *env, void *call) {
  (void)env, (void)call;
  counter = mmap(NULL, sizeof *counter, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  return NULL;
}

static void *count(void *env, void *call) {
  if (has_thread) {
    sem_post(&asked);
    sem_wait(&answered);
  } else {
    ++*counter;
  }
  napi_create_int32(env, *counter, &call);
  return call;
}

static void add(void *env, void *exports, const char *name, napi_function *function) {
  void *value = NULL;
  napi_create_function(env, name, SIZE_MAX, function, NULL, &value);
  napi_set_named_property(env, exports, name, value);
}

void *napi_register_module_v1(void *env, void *exports) {
  add(env, exports, "startThread", start_thread);
  add(env, exports, "shareMemory", share_memory);
  add(env, exports, "count", count);
  return exports;
}
