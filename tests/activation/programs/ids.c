/* Uses ids, paths and folders as ordinary programs do. It names each check that fails, in a JSON array. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (void)printf("\"line %d, errno %d\",", __LINE__, errno))
#define FAILS(call, error) CHECK((call) == -1 && errno == (error))

enum { FILES = 1500, LARGE = 1 << 20 };

static volatile pid_t sender, ticks;
static pthread_mutex_t *mutex;
static int ends[2];

static void note_sender(int signal, siginfo_t *details, void *context) {
  (void)signal, (void)context;
  sender = details->si_pid;
}

static _Noreturn void leave(int has_failed) { _exit(has_failed); }

static int exit_status(pid_t child) {
  int status = -1;
  return waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

static void processes(void) {
  const pid_t parent = getpid();
  pid_t child = fork();
  if (!child) _exit(getppid() == parent && gettid() == getpid() && setsid() == getpid() && getsid(0) == getpid() ? 7 : 1);
  CHECK(child > parent && exit_status(child) == 7);
  FAILS(waitpid(child, NULL, 0), ECHILD);
  FAILS(kill(child, 0), ESRCH);

  if (!(child = fork())) for (;;) pause();
  int status;
  siginfo_t details;
  struct rusage usage;
  CHECK(!setpgid(child, child) && getpgid(child) == child);
  CHECK(!waitid(P_PID, child, &details, WEXITED | WNOHANG) && details.si_pid == 0);
  CHECK(wait4(child, &status, WNOHANG, &usage) == 0);
  CHECK(!kill(child, SIGSTOP) && wait4(-child, &status, WUNTRACED, &usage) == child && WIFSTOPPED(status));
  CHECK(!kill(-child, SIGKILL) && !waitid(P_PGID, child, &details, WEXITED) && details.si_pid == child);

  /* A child keeps its id and its group until it has been waited for. */
  if (!(child = fork())) leave(setpgid(0, 0));
  CHECK(!waitid(P_PID, child, &details, WEXITED | WNOWAIT));
  CHECK(!kill(child, 0) && !kill(child, SIGKILL) && !killpg(child, SIGTERM));
  CHECK(getpgid(child) == child && getsid(child) == getsid(0));
  FAILS(kill(child, 65), EINVAL);
  CHECK(exit_status(child) == 0);
  FAILS(killpg(child, 0), ESRCH);
  FAILS(getpgid(child), ESRCH);

  CHECK(!posix_spawnp(&child, "sh", NULL, NULL, (char *[]){"sh", "-c", "test -e /proc/$PPID/stat", NULL}, environ));
  CHECK(exit_status(child) == 0);
  char link[32] = "";
  CHECK(readlink("/proc/self", link, sizeof link - 1) > 0 && atoi(link) == parent);
  CHECK(!getrusage(RUSAGE_SELF, &usage) && usage.ru_maxrss > 0 && usage.ru_utime.tv_usec + usage.ru_stime.tv_usec > 0);
}

static void reap_all(int signal) {
  while (signal && waitpid(-1, NULL, WNOHANG) > 0) continue;
}

static void do_nothing(int signal) { (void)signal; }

static void signals(void) {
  /* A wait that is under way gets its child before a handler can. */
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = reap_all, .sa_flags = SA_RESTART}, NULL);
  const pid_t awaited = fork();
  if (!awaited) {
    char path[64], call[4] = "";
    snprintf(path, sizeof path, "/proc/%d/syscall", getppid());
    for (int file; strncmp(call, "61 ", 3) && strncmp(call, "247", 3); close(file))
      if (read(file = open(path, O_RDONLY), call, 3) != 3) leave(usleep(500000));
    leave(usleep(20000));
  }
  CHECK(exit_status(awaited) == 0);
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);

  sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = note_sender, .sa_flags = SA_SIGINFO}, NULL);
  CHECK(!raise(SIGUSR1) && sender == getpid());
  sigset_t set, after;
  sigemptyset(&set);
  sigaddset(&set, SIGTERM);
  sigprocmask(SIG_BLOCK, &set, NULL);
  siginfo_t details;
  FAILS(sigtimedwait(&set, &details, &(struct timespec){0, 1000000}), EAGAIN);
  CHECK(!sigqueue(getpid(), SIGTERM, (union sigval){.sival_int = 42}));
  CHECK(sigtimedwait(&set, &details, &(struct timespec){0}) == SIGTERM && details.si_int == 42 && details.si_pid == getpid());
  const pid_t child = fork();
  if (!child) leave(usleep(20000) || kill(getppid(), SIGTERM));
  int signal;
  do signal = sigwaitinfo(&set, &details);
  while (signal < 0 && errno == EINTR);
  CHECK(signal == SIGTERM && details.si_pid == child && exit_status(child) == 0);
  CHECK(!sigprocmask(SIG_BLOCK, NULL, &after) && sigismember(&after, SIGTERM) && !sigismember(&after, SIGUSR1));
}

static void tick(union sigval value) { ticks += value.sival_int; }
static void *lock_and_leave(void *unused) { return pthread_mutex_lock(mutex) ? mutex : unused; }

static void *sleep_for_ever(void *unused) {
  for (;;) pause();
  return unused;
}

static void threads(void) {
  pthread_t thread;
  clockid_t clock;
  void *result;
  pthread_create(&thread, NULL, sleep_for_ever, NULL);
  CHECK(!pthread_getcpuclockid(thread, &clock) && !clock_gettime(clock, &(struct timespec){0}));
  CHECK(!pthread_setname_np(pthread_self(), "main") && !setuid(getuid()));
  CHECK(!pthread_cancel(thread) && !pthread_join(thread, &result) && result == PTHREAD_CANCELED);

  timer_t timer;
  struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = tick, .sigev_value.sival_int = 5};
  CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer) && !timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL));
  while (ticks != 5) usleep(1000);

  pthread_mutexattr_t robust;
  pthread_mutexattr_init(&robust);
  pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
  pthread_mutexattr_setpshared(&robust, PTHREAD_PROCESS_SHARED);
  mutex = mmap(NULL, sizeof *mutex, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  pthread_mutex_init(mutex, &robust);
  pthread_create(&thread, NULL, lock_and_leave, NULL);
  pthread_join(thread, NULL);
  CHECK(pthread_mutex_lock(mutex) == EOWNERDEAD && !pthread_mutex_consistent(mutex) && !pthread_mutex_unlock(mutex));
  CHECK(!pipe(ends));
  const pid_t child = fork();
  if (!child) leave(pthread_mutex_lock(mutex) || write(ends[1], "", 1) != 1 || usleep(50000));
  CHECK(read(ends[0], (char[1]){0}, 1) == 1 && pthread_mutex_lock(mutex) == EOWNERDEAD && exit_status(child) == 0);
}

static void *join_first(void *first) { _exit(pthread_join(*(pthread_t *)first, NULL)); }

static void shared_futexes(void) {
  sem_t *turns = mmap(NULL, 2 * sizeof *turns, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(!sem_init(turns, 1, 0) && !sem_init(turns + 1, 1, 0));
  const struct timespec far = {time(NULL) + 600, 0};
  const pid_t child = fork();
  for (int round = 0; round < 200; round++)
    CHECK(child ? !sem_post(turns) && !sem_wait(turns + 1) : !sem_timedwait(turns, &far) && !sem_post(turns + 1));
  if (!child) {
    static pthread_t first, other;
    first = pthread_self();
    pthread_create(&other, NULL, join_first, &first);
    usleep(20000);
    syscall(SYS_exit, 1);
  }
  CHECK(exit_status(child) == 0);
  FAILS(sem_timedwait(turns, &(struct timespec){time(NULL), 0}), ETIMEDOUT);
}

/* Another process keeps changing its directory, for which the sandbox stops this one. */
static void long_calls(void) {
  static char bytes[LARGE];
  int pair[2], done[2];
  CHECK(!pipe(ends) && !pipe(done) && !socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
  const pid_t child = fork();
  if (!child) {
    for (int index = 0; index < 5; index++)
      for (long left = LARGE; left > 0 && !chdir(".");) left -= read(index < 2 ? ends[0] : pair[0], bytes, left < 50000 ? left : 50000);
    leave(usleep(20000) || chdir(".") || usleep(20000) || write(done[1], "", 1) != 1);
  }
  struct iovec whole = {bytes, LARGE}, parts[] = {{bytes, 1}, {bytes, LARGE / 2}, {bytes, LARGE / 2 - 1}};
  CHECK(write(ends[1], bytes, LARGE) == LARGE && writev(ends[1], parts, 3) == LARGE);
  CHECK(send(pair[1], bytes, LARGE, 0) == LARGE);
  CHECK(sendmsg(pair[1], &(struct msghdr){.msg_iov = &whole, .msg_iovlen = 1}, 0) == LARGE);
  CHECK(sendmsg(pair[1], &(struct msghdr){.msg_iov = parts, .msg_iovlen = 3}, 0) == LARGE);
  const int events = epoll_create1(0);
  struct epoll_event event = {.events = EPOLLIN};
  CHECK(!epoll_ctl(events, EPOLL_CTL_ADD, done[0], &event) && epoll_wait(events, &event, 1, -1) == 1);
  CHECK(exit_status(child) == 0);
}

static void paths(void) {
  struct stat one, other;
  umask(027);
  const int file = open("file", O_CREAT | O_EXCL | O_WRONLY | O_APPEND, 0666);
  CHECK(!fstat(file, &one) && (one.st_mode & 0777) == 0640 && (fcntl(file, F_GETFL) & (O_APPEND | O_NONBLOCK)) == O_APPEND);
  CHECK(!mkdir("folder/", 0777) && !stat("folder", &other) && (other.st_mode & 0777) == 0750 && other.st_ino != one.st_ino);
  CHECK(!link("file", "folder/twin") && !rename("file", "moved") && !stat("folder/twin", &other) && other.st_ino == one.st_ino);
  FAILS(open("moved", O_CREAT | O_EXCL, 0600), EEXIST);
  FAILS(open("moved/", O_RDONLY), ENOTDIR);
  FAILS(open("folder", O_WRONLY), EISDIR);
  FAILS(rmdir("folder"), ENOTEMPTY);
  FAILS(unlink("folder"), EISDIR);
  FAILS(mkdir("/", 0700), EEXIST);
  FAILS(readlink("moved", (char[1]){0}, 1), EINVAL);
  FAILS(renameat2(AT_FDCWD, "moved", AT_FDCWD, "folder/twin", RENAME_NOREPLACE), EEXIST);
  CHECK(!symlink("loop", "loop") && !symlink("/proc/self/cwd/new", "dangling") && !symlink("/usr/bin", "programs"));
  FAILS(open("loop", O_RDONLY), ELOOP);
  FAILS(open("programs", O_RDONLY | O_NOFOLLOW), ELOOP);
  FAILS(open("dangling", O_CREAT | O_EXCL | O_WRONLY, 0600), EEXIST);
  CHECK(open("dangling", O_CREAT | O_WRONLY, 0600) >= 0 && !access("new", W_OK) && !access("programs/../bin/env", X_OK));
  CHECK(!truncate("new", 5) && !stat("/proc/self/cwd/./folder/../new", &one) && one.st_size == 5);
  char name[64];
  snprintf(name, sizeof name, "/proc/self/fd/%d", open(".", O_TMPFILE | O_WRONLY, 0600));
  CHECK(!linkat(AT_FDCWD, name, AT_FDCWD, "named", AT_SYMLINK_FOLLOW) && !access("named", F_OK));
  CHECK(openat(open("folder", O_PATH), "twin", O_RDONLY) >= 0);
  FAILS(open("folder", O_RDONLY | O_CREAT, 0600), EISDIR);
  FAILS(execv("./new", (char *[]){"new", NULL}), EACCES);
  CHECK(openat(open("/proc/self", O_RDONLY), "exe", O_RDONLY) >= 0);
  CHECK((fcntl(open("/proc/self/statm", O_RDONLY), F_GETFL) & O_ACCMODE) == O_RDONLY);
  struct rlimit limit, old = {0};
  CHECK(!getrlimit(RLIMIT_NPROC, &limit) && !prlimit(0, RLIMIT_NPROC, &limit, &old) && old.rlim_cur == limit.rlim_cur);
}

static void fifos(void) {
  for (int reader_first = 0; reader_first < 2; reader_first++) {
    CHECK(!mkfifo("fifo", 0600));
    const pid_t child = fork();
    if (!child) leave(usleep(reader_first * 30000) || write(open("fifo", O_WRONLY), "ab", 2) != 2 || unlink("fifo"));
    usleep(!reader_first * 30000);
    char bytes[9];
    const int fifo = open("fifo", O_RDONLY);
    CHECK(read(fifo, bytes, 9) == 2 && read(fifo, bytes, 9) == 0 && !close(fifo) && exit_status(child) == 0);
  }
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing}, NULL);
  CHECK(!mkfifo("fifo", 0600) && !ualarm(20000, 20000));
  FAILS(open("fifo", O_RDONLY), EINTR);
  FAILS(open("fifo", O_WRONLY), EINTR);
  ualarm(0, 0);
}

/* Most file systems give a new file the inode of one that was just removed. That must make no difference. */
static void reused_inodes(void) {
  const struct sockaddr_un address = {AF_UNIX, "socket"};
  for (int round = 0; round < 10; round++) {
    const int server = socket(AF_UNIX, SOCK_STREAM, 0), client = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(!bind(server, &address, sizeof address) && !listen(server, 1));
    CHECK(!unlink("socket") && !close(creat("socket", 0600)));
    FAILS(connect(client, &address, sizeof address), ECONNREFUSED);
    CHECK(!unlink("socket") && !close(server) && !close(client) && !mkdir("old", 0700));

    DIR *folder = opendir("old");
    CHECK(readdir(folder) && !closedir(folder) && !rmdir("old"));
    CHECK(!mkdir("old", 0700) && !close(creat("old/new", 0600)));
    seekdir(folder = opendir("old"), 1);
    const struct dirent *entry;
    do entry = readdir(folder);
    while (entry && strcmp(entry->d_name, "new"));
    CHECK(entry && !closedir(folder) && !unlink("old/new") && !rmdir("old"));
  }
}

/* Deletes the files of a large folder while it is being read, as `rm -r` does. */
static void folders(void) {
  char name[64];
  CHECK(!mkdir("many", 0700) && !chdir("many"));
  for (int index = 0; index < FILES; index++) {
    snprintf(name, sizeof name, "a-name-that-takes-some-room-%d", index);
    close(creat(name, 0600));
  }
  DIR *folder = opendir(".");
  readdir(folder), readdir(folder);
  const long place = telldir(folder);
  snprintf(name, sizeof name, "%.63s", readdir(folder)->d_name);
  seekdir(folder, place);
  CHECK(!strcmp(readdir(folder)->d_name, name));
  rewinddir(folder);
  int deleted = 0;
  struct stat status;
  for (const struct dirent *entry; (entry = readdir(folder));)
    deleted += entry->d_type == DT_REG && !stat(entry->d_name, &status) && status.st_ino == entry->d_ino && !unlink(entry->d_name);
  CHECK(deleted == FILES);
}

int main(void) {
  const char *scratch = getenv("TMPDIR");
  if (!scratch || chdir(scratch)) return 1;
  printf("[");
  paths(), processes(), signals(), threads(), shared_futexes(), long_calls(), reused_inodes(), folders(), fifos();
  printf("\"end\"]\n");
}
