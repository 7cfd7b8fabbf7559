/* Lets Node offer itself as a template. It runs beside the action's code, so no guarantee rests on
 * it: it only meets the conditions that the supervisor checks. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <netinet/in.h>
#include <poll.h>
#include <sched.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#include "flags.h"
#include "loop.h"
#include "threads.h"

enum { AWAKE_MICROSECONDS = 500 };

/* Node-API promises not to change these, so the build needs none of Node's headers. */
typedef struct napi_env *napi_env;
typedef struct napi_value *napi_value;
typedef struct napi_call *napi_call;
typedef napi_value napi_function(napi_env, napi_call);
int napi_create_array(napi_env, napi_value *);
int napi_create_double(napi_env, double, napi_value *);
int napi_create_function(napi_env, const char *, size_t, napi_function *, void *, napi_value *);
int napi_create_uint32(napi_env, uint32_t, napi_value *);
int napi_get_cb_info(napi_env, napi_call, size_t *, napi_value *, napi_value *, void **);
int napi_get_value_int32(napi_env, napi_value, int32_t *);
int napi_set_element(napi_env, napi_value, uint32_t, napi_value);
int napi_set_named_property(napi_env, napi_value, const char *, napi_value);
int napi_throw_error(napi_env, const char *, const char *);

static napi_value number(napi_env env, uint32_t value) {
  napi_value result = NULL;
  napi_create_uint32(env, value, &result);
  return result;
}

static napi_value open_descriptors(napi_env env, napi_call call) {
  (void)call;
  int list[MAX_DESCRIPTORS];
  napi_value array = NULL;
  napi_create_array(env, &array);
  for (int index = 0, count = list_open(list); index < count; index++)
    napi_set_element(env, array, index, number(env, list[index]));
  return array;
}

static napi_value pending_requests(napi_env env, napi_call call) {
  (void)call;
  return number(env, count_requests());
}

static napi_value process_id(napi_env env, napi_call call) {
  (void)call;
  return number(env, (uint32_t)getpid());
}

static napi_value random_word(napi_env env, napi_call call) {
  (void)call;
  uint32_t word;
  if (getrandom(&word, sizeof word, 0) != sizeof word) _exit(1);
  return number(env, word);
}

static int32_t argument(napi_env env, napi_call call, size_t index) {
  napi_value arguments[2] = {NULL, NULL};
  size_t count = 2;
  int32_t value = -1;
  napi_get_cb_info(env, call, &count, arguments, NULL, NULL);
  napi_get_value_int32(env, arguments[index], &value);
  return value;
}

static napi_value thread_time(napi_env env, napi_call call) {
  /* This is how the kernel names the clock of a thread's processor time. */
  const clockid_t clock = (clockid_t)(~(unsigned)argument(env, call, 0) << 3 | 6);
  struct timespec used = {0};
  clock_gettime(clock, &used);
  napi_value result = NULL;
  napi_create_double(env, (double)used.tv_sec * 1e9 + (double)used.tv_nsec, &result);
  return result;
}

/* Puts a new connection to a loopback port under a socket that Node made in the template. */
static napi_value reconnect(napi_env env, napi_call call) {
  const struct sockaddr_in address = {
      .sin_family = AF_INET, .sin_port = htons(argument(env, call, 1)), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  int connection = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (connect(connection, &address, sizeof address) || dup3(connection, argument(env, call, 0), O_CLOEXEC) < 0)
    _exit(1);
  close(connection);
  return NULL;
}

static napi_value hang_up(napi_env env, napi_call call) {
  const int descriptor = argument(env, call, 0);
  /* Unlike the result of shutting it down, this still tells a socket once it has been shut down. */
  int type;
  if (getsockopt(descriptor, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type})) return number(env, 0);
  shutdown(descriptor, SHUT_RDWR);
  return number(env, 1);
}

static int is_readable(int descriptor, int milliseconds) {
  struct pollfd polled = {.fd = descriptor, .events = POLLIN};
  int ready;
  while ((ready = poll(&polled, 1, milliseconds)) < 0 && errno == EINTR) continue;
  return ready > 0;
}

static napi_value has_input(napi_env env, napi_call call) {
  return number(env, is_readable(argument(env, call, 0), argument(env, call, 1)));
}

static int64_t microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* Waking an idle processor takes about as long as a read from the store, so this stays awake at
 * first. It gives way to any other process that wants the processor. */
static napi_value has_reply(napi_env env, napi_call call) {
  const int descriptor = argument(env, call, 0);
  for (const int64_t sleep_at = microseconds() + AWAKE_MICROSECONDS; microseconds() < sleep_at; sched_yield())
    if (is_readable(descriptor, 0)) return number(env, 1);
  return has_input(env, call);
}

static napi_value find_flags_now(napi_env env, napi_call call) { return number(env, find_flags(argument(env, call, 0))); }

static napi_value save_flags_now(napi_env env, napi_call call) {
  (void)env, (void)call;
  save_flags();
  return NULL;
}

static napi_value learn_flags_now(napi_env env, napi_call call) {
  (void)env, (void)call;
  learn_held_flags();
  return NULL;
}

static napi_value hold_flags_again(napi_env env, napi_call call) {
  (void)env, (void)call;
  hold_flags();
  return NULL;
}

static napi_value release_flags_later(napi_env env, napi_call call) {
  release_flags_after(argument(env, call, 0));
  return NULL;
}

static napi_value exit_now(napi_env env, napi_call call) {
  fflush(NULL);
  _exit(argument(env, call, 0));
}

/* Returns once in each process that the supervisor makes from the template, with new streams. The
 * helpers are parked here, since JavaScript that ran afterwards could wait for them. */
static napi_value become_template(napi_env env, napi_call call) {
  napi_value arguments[MAX_THREADS];
  pid_t helpers[MAX_THREADS] = {0};
  size_t count = MAX_THREADS;
  napi_get_cb_info(env, call, &count, arguments, NULL, NULL);
  for (size_t index = 0; index < count && index < MAX_THREADS; index++)
    napi_get_value_int32(env, arguments[index], &helpers[index]);
  if (park_threads(helpers, (int)count)) _exit(1);
  suspend_loop();
  hold_flags();
  /* Each page that is given back now is one less for every fork to copy. */
  malloc_trim(0);
  if (fork() || make_flag_timer() || resume_threads_soon() || resume_loop()) _exit(1);
  return NULL;
}

static void add(napi_env env, napi_value exports, const char *name, napi_function *function) {
  napi_value value = NULL;
  napi_create_function(env, name, SIZE_MAX, function, NULL, &value);
  napi_set_named_property(env, exports, name, value);
}

napi_value napi_register_module_v1(napi_env env, napi_value exports) {
  if (!can_carry_threads()) napi_throw_error(env, NULL, "its C library is not glibc 2.34 or later");
  add(env, exports, "openDescriptors", open_descriptors);
  add(env, exports, "pendingRequests", pending_requests);
  add(env, exports, "exit", exit_now);
  add(env, exports, "processId", process_id);
  add(env, exports, "threadTime", thread_time);
  add(env, exports, "randomWord", random_word);
  add(env, exports, "hasInput", has_input);
  add(env, exports, "hasReply", has_reply);
  add(env, exports, "findFlags", find_flags_now);
  add(env, exports, "saveFlags", save_flags_now);
  add(env, exports, "learnHeldFlags", learn_flags_now);
  add(env, exports, "holdFlagsAgain", hold_flags_again);
  add(env, exports, "releaseFlagsAfter", release_flags_later);
  add(env, exports, "hangUp", hang_up);
  add(env, exports, "reconnect", reconnect);
  add(env, exports, "becomeTemplate", become_template);
  return exports;
}
