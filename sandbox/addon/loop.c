/* Carries Node's event loop across a fork that keeps no descriptor. */
#define _GNU_SOURCE
#include "loop.h"

#include <fcntl.h>
#include <stddef.h>
#include <sys/eventfd.h>
#include <sys/select.h>
#include <unistd.h>

/* These are part of libuv's stable interface. */
typedef struct {
  void *data;
  unsigned active_handles;
  void *handles[2];
  unsigned active_requests;
} uv_loop;
typedef struct {
  void *as_any_handle[12];
  void *callback;
  void *queue[2];
  int is_pending;
} uv_async;
enum { UV_ASYNC = 1 };
int uv_async_send(uv_async *);
int uv_backend_fd(const uv_loop *);
uv_loop *uv_default_loop(void);
int uv_handle_get_type(const void *);
int uv_loop_fork(uv_loop *);
void uv_walk(uv_loop *, void (*)(void *, void *), void *);

/* STREAMS is how many descriptors the supervisor gives a process. */
enum { STREAMS = 4, MAX_WAKE_UPS = 64, SMALLEST_TABLE = 64 };

static int descriptors[MAX_DESCRIPTORS], descriptor_count;
/* Sent by other threads, and not yet heard. libuv would forget them. */
static uv_async *wake_ups[MAX_WAKE_UPS];
static int wake_up_count;

static int is_open(int descriptor) { return fcntl(descriptor, F_GETFD) >= 0; }

/* `select` refuses a closed descriptor, except that Linux overlooks one beyond the process's table. */
static int is_beyond_table(int closed) {
  fd_set set;
  FD_ZERO(&set);
  FD_SET(closed, &set);
  return select(closed + 1, &set, NULL, NULL, &(struct timeval){0}) == 0;
}

int list_open(int *list) {
  int count = 0;
  for (int descriptor = 0; descriptor < MAX_DESCRIPTORS; descriptor++) {
    if (is_open(descriptor)) list[count++] = descriptor;
    else if (descriptor % SMALLEST_TABLE == 0 && is_beyond_table(descriptor)) break;
  }
  return count;
}

unsigned count_requests(void) { return uv_default_loop()->active_requests; }

static void take_wake_up(void *handle, void *unused) {
  (void)unused;
  uv_async *async = handle;
  if (uv_handle_get_type(handle) != UV_ASYNC || !async->is_pending) return;
  if (wake_up_count == MAX_WAKE_UPS) _exit(1);
  async->is_pending = 0;
  wake_ups[wake_up_count++] = async;
}

void suspend_loop(void) {
  uv_walk(uv_default_loop(), take_wake_up, NULL);
  descriptor_count = list_open(descriptors);
  for (int index = 0; index < descriptor_count; index++) close(descriptors[index]);
}

int resume_loop(void) {
  uv_loop *loop = uv_default_loop();
  /* libuv's fork handler has just opened a pipe, which must not have the loop's numbers. */
  if (is_open(uv_backend_fd(loop))) return -1;
  /* Node still holds the old numbers, those of loops whose threads are gone too. Each is filled with
   * something harmless, so that no file of the action's can take its place. */
  int filler = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  for (int index = STREAMS; index < descriptor_count; index++)
    if (!is_open(descriptors[index]) && dup3(filler, descriptors[index], O_CLOEXEC) < 0) return -1;
  if (uv_loop_fork(loop)) return -1;
  for (int index = 0; index < wake_up_count; index++) uv_async_send(wake_ups[index]);
  return 0;
}
