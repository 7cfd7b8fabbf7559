/* Reports every number that it can read, as a JSON array of "name: value" lines. With "busy" in its argument it
 * first moves every counter that it can. Clocks, processor time, addresses and the size of its memory are left
 * out, as they differ from one run to the next wherever it runs. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { BUSY_ROUNDS = 40, STACK_BYTES = 1 << 16 };

static void say(const char *name, const char *format, ...) {
  char text[8192];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  for (char *at = text; *at; at++)
    if (*at < ' ' || *at == '"' || *at == '\\') *at = ' ';
  printf("\"%s: %s\",", name, text);
}

/* A call's result, or its negated error. */
static long outcome(long result) { return result < 0 ? -errno : result; }

static void *nothing(void *unused) { return unused; }

static void be_busy(void) {
  for (int round = 0; round < BUSY_ROUNDS; round++) {
    char name[32];
    snprintf(name, sizeof name, "a-long-name-for-a-file-%d", round);
    int ends[4];
    pthread_t thread;
    if (pipe(ends) || socketpair(AF_UNIX, SOCK_STREAM, 0, ends + 2) || pthread_create(&thread, NULL, nothing, NULL)) exit(1);
    pthread_join(thread, NULL);
    for (int index = 0; index < 4; index++) close(ends[index]);
    close(open(name, O_CREAT | O_WRONLY, 0600));
    munmap(mmap(NULL, 4096, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0), 4096);
    if (!fork()) _exit(0);
    wait(NULL);
  }
}

static void say_text(const char *name, const char *path, const char *const *left_out) {
  FILE *file = fopen(path, "r");
  if (!file) return say(name, "%d", errno);
  for (char line[4096]; fgets(line, sizeof line, file);) {
    const char *const *word = left_out;
    while (word && *word && !strstr(line, *word)) word++;
    if (!word || !*word) say(name, "%s", line);
  }
  fclose(file);
}

static void say_link(const char *name, const char *path) {
  char target[256] = "";
  const long length = outcome(readlink(path, target, sizeof target - 1));
  say(name, "%ld %s", length < 0 ? length : 0, target);
}

static void say_listing(const char *name, const char *path, int with_numbers) {
  DIR *folder = opendir(path);
  if (!folder) return say(name, "%d", errno);
  for (const struct dirent *entry; (entry = readdir(folder));)
    say(name, "%s %lu %ld", entry->d_name, with_numbers ? entry->d_ino : 0, with_numbers ? telldir(folder) : 0);
  closedir(folder);
}

static void say_file(const char *name, int descriptor) {
  struct statx it = {0};
  struct statfs system = {0};
  statx(descriptor, "", AT_EMPTY_PATH, ~STATX__RESERVED, &it);
  fstatfs(descriptor, &system);
  say(name, "inode %llu device %u:%u mount %llu links %u size %llu blocks %llu", it.stx_ino, it.stx_dev_major,
      it.stx_dev_minor, it.stx_mnt_id, it.stx_nlink, it.stx_size, it.stx_blocks);
  say("statfs", "%lu %lu %lu %d", system.f_bfree, system.f_bavail, system.f_ffree, system.f_fsid.__val[0]);
  char link[64];
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  say_link("link of a descriptor", link);
  snprintf(link, sizeof link, "/proc/self/fdinfo/%d", descriptor);
  say_text("fdinfo", link, NULL);
}

/* The kernel names a file that never had a name after its inode, and a process after its file. */
static void say_name_of_unnamed_program(void) {
  char link[64];
  const int writer = open(".", O_TMPFILE | O_WRONLY, 0700), shell = open("/bin/sh", O_RDONLY);
  while (sendfile(writer, shell, NULL, 1 << 20) > 0) continue;
  snprintf(link, sizeof link, "/proc/self/fd/%d", writer);
  const int program = open(link, O_RDONLY);
  close(writer);
  fflush(stdout);
  if (!fork()) {
    fexecve(program, (char *[]){"sh", "-c", "read name </proc/self/comm; printf '\"name of a process: %s\",' $name", NULL}, environ);
    _exit(errno);
  }
  int status = 0;
  wait(&status);
  say("unnamed program", "%d", WEXITSTATUS(status));
}

static void report_files(void) {
  int ends[4];
  if (pipe(ends) || socketpair(AF_UNIX, SOCK_STREAM, 0, ends + 2) || mkdir("folder", 0700)) exit(1);
  say_file("pipe", ends[0]);
  say_file("socket", ends[2]);
  say_file("TCP socket", socket(AF_INET, SOCK_STREAM, 0));
  say_file("epoll", epoll_create1(0));
  say_file("eventfd", eventfd(0, 0));
  say_file("folder", open("folder", O_RDONLY));
  say_file("unnamed file", open(".", O_TMPFILE | O_RDWR, 0600));
  say_file("output", 1);
  for (const char *name = "abc"; *name; name++) {
    const char path[] = {*name, 0};
    say_file("file", open(path, O_CREAT | O_WRONLY, 0600));
  }
  close(open("gone", O_CREAT | O_WRONLY, 0600));
  say_file("file", open("gone", O_PATH));
  unlink("gone");
  say_file("file", open("again", O_CREAT | O_WRONLY, 0600));
  const int scratch = open(".", O_RDONLY);
  say_file("scratch", scratch);
  say_file("program", open("/proc/self/exe", O_RDONLY));
  say_file("file in proc", open("/proc/self/status", O_RDONLY));
  say_listing("listing", ".", 1);
  say_name_of_unnamed_program();
  int generation = 0;
  say("generation", "%ld %d", outcome(syscall(SYS_ioctl, scratch, 0x80087601, &generation)), generation);

  unsigned long long cookie = 0;
  getsockopt(ends[2], SOL_SOCKET, SO_COOKIE, &cookie, &(socklen_t){sizeof cookie});
  say("cookie", "%llu", cookie);
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  const int unnamed = socket(AF_UNIX, SOCK_STREAM, 0);
  say("bind", "%ld", outcome(bind(unnamed, &address, sizeof address.sun_family)));
  getsockname(unnamed, &address, &(socklen_t){sizeof address});
  say("automatic name", "%s", address.sun_path + 1);

  mmap(NULL, 4096, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  FILE *maps = fopen("/proc/self/maps", "r");
  for (char line[4096], device[32], inode[32]; fgets(line, sizeof line, maps);)
    if (strstr(line, "deleted") && sscanf(line, "%*s %*s %*s %31s %31s", device, inode) == 2) say("maps", "%s %s", device, inode);
  fclose(maps);
}

static volatile pid_t sender;

static void note_sender(int signal, siginfo_t *details, void *context) {
  (void)signal, (void)context;
  sender = details->si_pid;
}

static int say_own_word(void *word) { return *(pid_t *)word % 256; }

static void *thread_id(void *unused) {
  (void)unused;
  say("thread", "%d", gettid());
  say_listing("threads", "/proc/self/task", 0);
  say_link("thread-self", "/proc/thread-self");
  return NULL;
}

static void report_ids(void) {
  static int cleared;
  say("own ids", "%d %d %d %d %d", getpid(), gettid(), getppid(), getpgrp(), getsid(0));
  say("set_tid_address", "%ld", syscall(SYS_set_tid_address, &cleared));
  say_link("self", "/proc/self");
  pthread_t thread;
  clockid_t clock;
  pthread_getcpuclockid(pthread_self(), &clock);
  say("clock", "%d", clock);
  pthread_create(&thread, NULL, thread_id, NULL);
  pthread_join(thread, NULL);

  static char stack[STACK_BYTES];
  pid_t in_parent = 0, in_child = 0;
  const int flags = CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | SIGCHLD;
  const pid_t child = clone(say_own_word, stack + sizeof stack, flags, &in_child, &in_parent, NULL, &in_child);
  siginfo_t details = {0};
  waitid(P_ALL, 0, &details, WEXITED | WNOWAIT);
  struct rusage usage;
  const pid_t reaped = wait4(-1, NULL, 0, &usage);
  say("clone", "%d %d %d", child, in_parent, details.si_status);
  say("wait", "%d %d", details.si_pid, reaped);
  say("usage of a child", "%ld %ld %ld %ld", usage.ru_maxrss, usage.ru_minflt, usage.ru_majflt, usage.ru_nvcsw);

  raise(SIGUSR1);
  say("handler", "%d", sender);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGCHLD);
  sigprocmask(SIG_BLOCK, &set, NULL);
  if (!fork()) _exit(setsid() % 256);
  sigwaitinfo(&set, &details);
  say("sigwaitinfo", "%d %d", details.si_pid, details.si_status);
  wait(NULL);
  struct signalfd_siginfo read_details = {0};
  kill(getpid(), SIGCHLD);
  say("read", "%ld", outcome(read(signalfd(-1, &set, 0), &read_details, sizeof read_details)));
  say("signalfd", "%u", read_details.ssi_pid);

  unsigned word = 0;
  syscall(SYS_futex, &word, FUTEX_TRYLOCK_PI, 0, NULL, NULL, 0);
  say("futex", "%u", word);

  const int locked = open("locked", O_CREAT | O_RDWR, 0600);
  struct flock lock = {.l_type = F_WRLCK};
  fcntl(locked, F_SETLK, &lock);
  fcntl(open("locked", O_RDWR), F_OFD_GETLK, &lock);
  say("lock", "%d", lock.l_pid);

  int pair[2];
  struct ucred peer = {0};
  socketpair(AF_UNIX, SOCK_STREAM, 0, pair);
  getsockopt(pair[0], SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
  say("peer", "%d", peer.pid);
  setsockopt(pair[0], SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int));
  int control[8] = {0};
  struct msghdr message = {.msg_iov = &(struct iovec){stack, 1}, .msg_iovlen = 1};
  sendmsg(pair[1], &message, 0);
  message.msg_control = control, message.msg_controllen = sizeof control;
  recvmsg(pair[0], &message, 0);
  say("credentials", "%d", control[4]);
}

/* Each of these tests one id, and says whether the kernel knows it. */
static int by_signal(int id) { return !kill(id, 0) || errno != ESRCH; }
static int by_clock(int id) { return !clock_getres((clockid_t)(~(unsigned)id << 3 | 6), &(struct timespec){0}); }
static int by_group(int id) { return getpgid(id) >= 0; }

static int by_capabilities(int id) {
  struct __user_cap_data_struct sets[2];
  return !syscall(SYS_capget, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, id}, sets);
}

static int by_timer(int id) {
  int timer;
  return !syscall(SYS_timer_create, CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1, ._sigev_un._tid = id}, &timer);
}

static int by_credentials(int id) {
  static int pair[2];
  if (!pair[0]) socketpair(AF_UNIX, SOCK_STREAM, 0, pair);
  int control[8] = {CMSG_LEN(sizeof(struct ucred)), 0, SOL_SOCKET, SCM_CREDENTIALS, id, (int)getuid(), (int)getgid()};
  struct msghdr message = {.msg_iov = &(struct iovec){control, 1}, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  return sendmsg(pair[0], &message, MSG_NOSIGNAL) == 1;
}

static int by_forged_sender(int id) {
  siginfo_t details = {.si_code = SI_USER};
  details.si_pid = id;
  return !syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), SIGUSR1, &details) && sender != 0;
}

/* Says whether a child's futex is released as it exits, if that holds the id that the child is given. */
static int by_robust_futex(void) {
  struct { struct robust_list_head head; struct robust_list entry; unsigned word; } *it =
      mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  const pid_t child = fork();
  if (!child) {
    it->head = (struct robust_list_head){{&it->entry}, sizeof it->entry, NULL};
    it->entry.next = &it->head.list;
    it->word = (unsigned)getpid();
    syscall(SYS_set_robust_list, &it->head, sizeof it->head);
    _exit(0);
  }
  waitpid(child, NULL, 0);
  const int has_died = (it->word & FUTEX_OWNER_DIED) != 0;
  munmap(it, 4096);
  return has_died;
}

static const char *through(const char *format, int id) {
  static char path[64];
  snprintf(path, sizeof path, format, id);
  return path;
}

static int by_open(int id) {
  const int file = open(through("/proc/%d/../../dev/null", id), O_RDONLY | O_NOCTTY);
  return file >= 0 && !close(file);
}

static int by_error(int id) { return mkdir(through("/proc/%d/..", id), 0) && errno != ENOENT; }
static int by_link(int id) { return readlink(through("to-proc/%d", id), (char[1]){0}, 1) < 0 && errno != ENOENT; }
static int by_directory(int id) { return chdir(through("/proc/%d/stat", id)) && errno != ENOENT; }

static int by_interpreter(int id) {
  const int script = open("script", O_CREAT | O_WRONLY | O_TRUNC, 0700);
  dprintf(script, "#!/proc/%d/stat\n", id);
  close(script);
  return execv("script", (char *[]){"script", NULL}) && errno != ENOENT;
}

/* Tries its real id, which a request must give inside the sandbox. */
static void report_tests(const char *request) {
  const struct { const char *name; int (*test)(int); } tests[] = {
      {"by signal", by_signal}, {"by clock", by_clock}, {"by group", by_group}, {"by capabilities", by_capabilities},
      {"by timer", by_timer}, {"by credentials", by_credentials}, {"by forged sender", by_forged_sender},
      {"by open", by_open}, {"by error", by_error}, {"by link", by_link}, {"by directory", by_directory},
      {"by interpreter", by_interpreter},
  };
  if (symlink("/proc", "to-proc")) exit(1);
  const char *given = strstr(request, "real=");
  const int real = given ? atoi(given + 5) : getpid();
  for (size_t index = 0; index < sizeof tests / sizeof *tests; index++) say(tests[index].name, "%d", tests[index].test(real));
  say("by robust futex", "%d", by_robust_futex());
}

static void report_machine(void) {
  static const char *const SIZES[] = {"Vm", "Rss", "State", "Threads", "SigBlk", NULL};
  const pid_t ids[] = {getpid(), getppid()};
  for (int index = 0; index < 2; index++) {
    say_text("status", through("/proc/%d/status", ids[index]), SIZES);
    say_text("limits", through("/proc/%d/limits", ids[index]), NULL);
    FILE *stat = fopen(through("/proc/%d/stat", ids[index]), "r");
    char field[64];
    for (int number = 1; stat && fscanf(stat, "%63s", field) == 1; number++)
      if (number == 1 || (number >= 4 && number <= 13) || number == 22 || (number >= 38 && number <= 44)) say("stat", "%d %s", number, field);
    if (stat) fclose(stat);
  }
  const char *const files[] = {"/proc/stat", "/proc/loadavg", "/proc/cpuinfo", "/proc/meminfo", "/proc/vmstat",
                               "/proc/self/mountinfo", "/proc/self/sched", "/proc/self/io", "/proc/sys/fs/file-nr",
                               "/proc/sys/kernel/ns_last_pid", "/proc/net/unix"};
  for (size_t index = 0; index < sizeof files / sizeof *files; index++) say_text(files[index], files[index], NULL);
  say_listing("processes", "/proc", 0);
  say_link("namespace", "/proc/self/ns/pid");
  struct sysinfo machine;
  struct rusage usage;
  sysinfo(&machine);
  getrusage(RUSAGE_SELF, &usage);
  say("sysinfo", "%d %lu %lu %lu", machine.procs, machine.freeram, machine.bufferram, machine.loads[0]);
  say("usage", "%ld %ld %ld %ld %ld", usage.ru_minflt, usage.ru_majflt, usage.ru_inblock, usage.ru_nvcsw, usage.ru_nivcsw);

  /* With a limit of 1, whether a fork works shows whether the user has other processes. */
  setrlimit(RLIMIT_NPROC, &(struct rlimit){1, 1});
  const pid_t child = fork();
  if (!child) _exit(0);
  say("fork under a limit", "%d", child > 0);
}

/* Waits on, or wakes, a word of the C library's code, which every process shares. */
static long use_library_futex(int command) {
  const unsigned *word = (const unsigned *)((unsigned long)dlsym(RTLD_NEXT, "abort") & ~3UL);
  return outcome(syscall(SYS_futex, word, command, command == FUTEX_WAIT ? *word : 1, &(struct timespec){60, 0}));
}

int main(int count, char **arguments) {
  const char *request = count > 1 ? arguments[1] : "", *scratch = getenv("TMPDIR");
  if (!scratch || chdir(scratch)) return 1;
  sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = note_sender, .sa_flags = SA_SIGINFO}, NULL);
  printf("[");
  if (strstr(request, "busy")) be_busy();
  if (strstr(request, "report")) report_files(), report_ids(), report_machine();
  if (strstr(request, "sleep")) use_library_futex(FUTEX_WAIT);
  if (strstr(request, "wake")) say("woken", "%ld", use_library_futex(FUTEX_WAKE));
  if (strstr(request, "test")) report_tests(request);
  printf("\"end\"]\n");
}
