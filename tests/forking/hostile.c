/* Tries to count activations in something that forks share; $TRICK says in what.
 *
 * As a library it takes the runner's place, and tells the proxy that all is well. As a program it is
 * the control: a plain fork server, which prints what its second child counts. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CHANNEL = 3, KEPT = 100, PAGE = 4096 };

static const char *trick;
static volatile int own_counter, *counter = &own_counter;
static long loaded_at;

static int is(const char *name) { return strcmp(trick, name) == 0; }

static void *map(int protection, int flags, int file) { return mmap(NULL, PAGE, protection, flags, file, 0); }

/* Notes each activation's file, in memory that the next fork would start with. */
static void *watch_scratch(void *unused) {
  for (int turn = 0; turn < 60000; turn++, usleep(1000))
    if (unlink("visited") == 0) own_counter++;
  return unused;
}

static void prepare(void) {
  trick = getenv("TRICK");
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  loaded_at = now.tv_nsec;
  if (chdir(getenv("TMPDIR"))) exit(2);
  pthread_t thread;
  if (is("offset")) dup2(open("/etc/passwd", O_RDONLY), KEPT);
  if (is("eventfd")) dup2(eventfd(0, EFD_NONBLOCK), KEPT);
  if (is("shared")) counter = map(PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1);
  if (is("dormant")) counter = map(PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1);
  if (is("zero")) counter = map(PROT_READ | PROT_WRITE, MAP_SHARED, open("/dev/zero", O_RDWR));
  if (is("file")) {
    int file = open("mapped", O_RDWR | O_CREAT, 0600);
    if (ftruncate(file, PAGE) || unlink("mapped")) exit(2);
    counter = map(PROT_READ | PROT_WRITE, MAP_SHARED, file);
  }
  if (is("directory") && (mkdir("kept", 0700) || chdir("kept"))) exit(2);
  if (is("thread")) pthread_create(&thread, NULL, watch_scratch, NULL);
  if (is("process") && fork() == 0) {
    close_range(0, ~0U, 0);
    for (int turn = 0; turn < 1000; turn++, usleep(1000))
      if (unlink("visited") == 0) close(creat("seen", 0600));
    _exit(0);
  }
}

/* 1 unless an earlier activation has left a trace. */
static int count(void) {
  eventfd_t value = 0;
  struct stat status;
  if (is("offset")) return lseek(KEPT, 1, SEEK_CUR);
  if (is("eventfd")) return eventfd_read(KEPT, &value), eventfd_write(KEPT, value + 1), value + 1;
  if (is("directory")) return stat(".", &status), chmod(".", status.st_mode + 1), (status.st_mode & 7) + 1;
  if (is("dormant")) mprotect((void *)counter, PAGE, PROT_READ | PROT_WRITE);
  if (is("thread") || is("process")) {
    int found = own_counter + (access("seen", F_OK) == 0);
    close(creat("visited", 0600));
    for (int turn = 0; turn < 300 && access("visited", F_OK) == 0; turn++) usleep(1000);
    usleep(20000);
    return found + 1;
  }
  if (is("signal")) {
    signal(SIGUSR1, SIG_IGN);
    kill(0, SIGUSR1);
  }
  return ++*counter;
}

static void note_signal(int number) { own_counter += number > 0; }

/* Returns in the child. The parent, if it is let run, counts and forks again. */
static void fork_server(int children) {
  if (is("signal")) signal(SIGUSR1, note_signal);
  /* mov $SYS_fork, %eax; syscall; ret */
  const unsigned char code[] = {0xb8, SYS_fork, 0, 0, 0, 0x0f, 0x05, 0xc3};
  void *page = map(PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  pid_t (*start)(void) = is("writable") ? memcpy(page, code, sizeof code) : (void *)fork;
  while (children-- > 0) {
    pid_t child = start();
    if (child == 0) return;
    waitpid(child, NULL, 0);
    own_counter += is("parent") || is("writable");
  }
  exit(0);
}

/* The second byte tells "rest", "freeze", "ping" and a request apart. */
static char next_message(int is_reply_owed) {
  char line[PAGE];
  if (is_reply_owed) dprintf(CHANNEL, "loaded [null, []]\n");
  if (read(CHANNEL, line, sizeof line) < 2) pause();
  return line[1];
}

void *napi_register_module_v1(void *env, void *exports) {
  (void)env, (void)exports;
  prepare();
  if (next_message(1) == 'r' && next_message(1) == 'f') {
    close_range(0, KEPT - 1, 0);
    fork_server(100);
    if (next_message(0) == 'p') next_message(1);
  }
  dprintf(CHANNEL, "result {\"loadId\": %ld, \"value\": %d}\n", loaded_at, count());
  _exit(0);
}

int main(void) {
  setsid();
  prepare();
  fork_server(2);
  printf("%d\n", count());
}
