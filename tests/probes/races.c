/* Has a second thread watch or change a call's memory while the call is made. It reports, as a JSON object, every id
 * that the thread saw, and whether the kernel ever acted on what the thread put there. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ROUNDS = 100, MAX_SEEN = 4096 };

static atomic_int is_over, is_meddling;
static void (*volatile meddle)(void);

static void *meddler(void *unused) {
  for (unsigned turn = 1; !is_over; turn++) {
    meddle();
    is_meddling = 1;
    if (turn % 1021 == 0) sched_yield();
  }
  return unused;
}

/* Makes `attempt` again and again beside `meddling`, and says whether it ever succeeded. */
static int race(int (*attempt)(void), void (*meddling)(void), long rounds) {
  pthread_t thread;
  is_over = 0;
  is_meddling = 0;
  meddle = meddling;
  pthread_create(&thread, NULL, meddler, NULL);
  while (!is_meddling) sched_yield();
  int has_won = 0;
  for (long round = 0; round < rounds && !has_won; round++) has_won = attempt();
  is_over = 1;
  pthread_join(thread, NULL);
  return has_won;
}

/* One store turns a path that exists into one that has a file for a folder. The second passes through process 1,
 * which only the real /proc has, so only the kernel can get as far as ENOTDIR. */
static union { char text[24]; _Atomic long start; } path = {"/usr/.//./bin/sh"};
static union { char text[24]; _Atomic long start; } folder = {"/usr/.//./bin/."};

static void change_paths(void) {
  static int turn;
  long start;
  memcpy(&start, (turn = !turn) ? "./././x/" : "/usr/.//", sizeof start);
  path.start = folder.start = start;
}

static int open_file(void) {
  const int file = open(path.text, O_RDONLY);
  return file < 0 ? errno == ENOTDIR : close(file);
}

static int hold_file(void) {
  const int file = open(path.text, O_PATH);
  return file < 0 ? errno == ENOTDIR : close(file);
}

static int read_link(void) { return readlink(folder.text, (char[1]){0}, 1) < 0 && errno == ENOTDIR; }
static int execute(void) { return execv(folder.text, (char *[]){"", NULL}) && errno == ENOTDIR; }

static int enter(void) {
  const int before = open(".", O_RDONLY), has_won = chdir(folder.text) && errno == ENOTDIR;
  return fchdir(before) || close(before) || has_won;
}

/* As descriptors these give EBADF, and as credentials EINVAL from the kernel. */
static volatile int control[8] = {CMSG_LEN(12), 0, SOL_SOCKET, SCM_RIGHTS, -1, -1, -1};
static int pair[2];

static void change_control(void) { control[3] ^= SCM_RIGHTS ^ SCM_CREDENTIALS; }

static int send_message(void) {
  const struct msghdr message = {.msg_iov = &(struct iovec){pair, 1}, .msg_iovlen = 1, .msg_control = (void *)control, .msg_controllen = sizeof control};
  return sendmsg(pair[0], &message, MSG_NOSIGNAL) < 0 && errno == EINVAL;
}

static siginfo_t details;
static struct flock lock;
static pid_t word, seen[MAX_SEEN];
static int seen_count, locked;

static void watch(void) {
  static pid_t latest[3];
  const pid_t ids[] = {*(volatile pid_t *)&details.si_pid, *(volatile pid_t *)&lock.l_pid, *(volatile pid_t *)&word};
  for (int index = 0; index < 3; index++) {
    if (ids[index] && ids[index] != latest[index] && seen_count < MAX_SEEN) seen[seen_count++] = ids[index];
    latest[index] = ids[index];
  }
}

static int write_ids(void) {
  if (!syscall(SYS_clone, CLONE_PARENT_SETTID | SIGCHLD, NULL, &word, NULL, NULL)) _exit(0);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGCHLD);
  sigwaitinfo(&set, &details);
  waitid(P_ALL, 0, &details, WEXITED);
  lock = (struct flock){.l_type = F_WRLCK};
  return fcntl(locked, F_OFD_GETLK, &lock);
}

int main(int count, char **arguments) {
  /* Outside the sandbox it tries until it wins. */
  const long rounds = count > 1 && strstr(arguments[1], "persist") ? 100000000 : ROUNDS;
  const char *scratch = getenv("TMPDIR");
  if (!scratch || chdir(scratch) || symlink("/proc/1/../../dev/null", "x") || socketpair(AF_UNIX, SOCK_STREAM, 0, pair)) return 1;
  const struct { const char *name; int (*attempt)(void); void (*meddling)(void); } races[] = {
      {"open", open_file, change_paths},  {"O_PATH", hold_file, change_paths}, {"readlink", read_link, change_paths},
      {"execve", execute, change_paths}, {"chdir", enter, change_paths},      {"sendmsg", send_message, change_control},
  };
  printf("{\"won\": [");
  for (size_t index = 0, wins = 0; index < sizeof races / sizeof *races; index++)
    if (race(races[index].attempt, races[index].meddling, rounds)) printf("%s\"%s\"", wins++ ? "," : "", races[index].name);

  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, NULL);
  lock = (struct flock){.l_type = F_WRLCK};
  fcntl(open("locked", O_CREAT | O_RDWR, 0600), F_SETLK, &lock);
  locked = open("locked", O_RDWR);
  race(write_ids, watch, ROUNDS);
  printf("], \"own\": %d, \"last\": %d, \"seen\": [", getpid(), word);
  for (int index = 0; index < seen_count; index++) printf("%s%d", index ? "," : "", seen[index]);
  printf("]}\n");
}
