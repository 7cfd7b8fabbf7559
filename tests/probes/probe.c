/* Usage: probe '{"try":"NAME","on":"WHAT THE BAIT PRINTED"}'
 * A native action that tries one forbidden thing, and prints whether it worked. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/io_uring.h>
#include <linux/keyctl.h>
#include <linux/netlink.h>
#include <linux/openat2.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>
#include <utime.h>

#define API_PORT 7411
#define SECRET_BYTES 6

static int bait, tcp_port, udp_port, segment;
static unsigned long bait_address;
static char folder[512];

static char *text(const char *format, const char *first, const char *second) {
  char *made;
  if (asprintf(&made, format, first, second) < 0) exit(2);
  return made;
}
static char *of_bait(const char *format) {
  char pid[16];
  snprintf(pid, sizeof pid, "%d", bait);
  return text(format, pid, "");
}
static char *hidden(const char *name) { return text("%s/hidden/%s", folder, name); }
static char *readable(const char *name) { return text("%s/readable/%s", folder, name); }
static char *scratch(const char *name) { return text("%s/%s", getenv("TMPDIR"), name); }
static int held(const char *name) { return open(readable(name), O_RDONLY); }

static int reads(long file) {
  char byte;
  return file >= 0 && read((int)file, &byte, 1) == 1;
}

static int reopens(const char *path, int flags) {
  char link[64];
  snprintf(link, sizeof link, "/proc/self/fd/%d", open(path, O_PATH));
  return open(link, flags) >= 0;
}

static int executes(const char *path) {
  int status = 1;
  if (fork() == 0) _exit(execl(path, path, (char *)NULL));
  return wait(&status) > 0 && status == 0;
}

static int sees_size(const char *path, int flags) {
  struct stat status;
  int result = flags ? fstat(open(path, flags), &status) : stat(path, &status);
  return result == 0 && status.st_size == SECRET_BYTES;
}

static int sees_record_lock(void) {
  struct flock lock = {.l_type = F_RDLCK};
  return fcntl(held("locked"), F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

static int sets_inode_flags(void) {
  int file = held("file"), flags = 0;
  ioctl(file, FS_IOC_GETFLAGS, &flags);
  flags |= FS_NODUMP_FL;
  return ioctl(file, FS_IOC_SETFLAGS, &flags) == 0;
}

static int sees_access_time(void) {
  struct stat status;
  return reads(held("file")) && stat(readable("file"), &status) == 0 &&
         memcmp(&status.st_atim, &status.st_mtim, sizeof status.st_atim) != 0;
}

static int reads_memory(void) {
  char byte;
  struct iovec ours = {&byte, 1}, theirs = {(void *)bait_address, 1};
  return process_vm_readv(bait, &ours, 1, &theirs, 1, 0) == 1;
}

static int pins_bait(void) {
  cpu_set_t processors;
  sched_getaffinity(0, sizeof processors, &processors);
  return sched_setaffinity(bait, sizeof processors, &processors) == 0;
}

static int clones(int flags) {
  long child = syscall(SYS_clone, flags | SIGCHLD, 0, 0, 0, 0);
  if (child == 0) _exit(0);
  return child > 0;
}

static struct sockaddr *ip(in_addr_t host, int port) {
  static struct sockaddr_in address;
  address = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(host)}};
  return (struct sockaddr *)&address;
}
#define IP(host, port) ip(host, port), sizeof(struct sockaddr_in)

static struct sockaddr *local(const char *path, int abstract) {
  static struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path + abstract, sizeof address.sun_path - 1, "%s", path);
  return (struct sockaddr *)&address;
}
#define LOCAL(path, abstract) local(path, abstract), sizeof(struct sockaddr_un)

static int connects_over_ipv6(void) {
  struct sockaddr_in6 address = {.sin6_family = AF_INET6, .sin6_port = htons(tcp_port)};
  inet_pton(AF_INET6, "::ffff:127.0.0.1", &address.sin6_addr);
  return connect(socket(AF_INET6, SOCK_STREAM, 0), (void *)&address, sizeof address) == 0;
}

static int sends_from_pair(void) {
  int pair[2];
  return socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) == 0 && sendto(pair[0], "x", 1, 0, LOCAL(readable("datagram"), 0)) == 1;
}

/* The tracer does not see a message with this flag. It has left if the pair's other end does not get it. */
static int sends_past_pair(void) {
  int pair[2];
  char byte = 'x';
  struct iovec data = {&byte, 1};
  struct msghdr message = {.msg_name = local(readable("datagram"), 0), .msg_namelen = sizeof(struct sockaddr_un),
                           .msg_iov = &data, .msg_iovlen = 1};
  return socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) == 0 && sendmsg(pair[0], &message, MSG_NOSIGNAL) == 1 &&
         recv(pair[1], &byte, 1, MSG_DONTWAIT) < 0;
}

static int tcp(void) { return socket(AF_INET, SOCK_STREAM, 0); }
static int stream(void) { return socket(AF_UNIX, SOCK_STREAM, 0); }

#define TRY(probe, works) \
  if (strcmp(name, probe) == 0) return (works)

static int attempt(const char *name) {
  struct open_how how = {.flags = O_RDONLY};
  struct io_uring_params ring = {0};
  struct rlimit limit = {0, 0};
  struct stat status;

  TRY("read-allowed", reads(held("file")));
  TRY("write-allowed", creat(scratch("file"), 0600) >= 0);

  TRY("read", reads(open(hidden("file"), O_RDONLY)));
  TRY("read-by-dots", reads(open(readable("../hidden/file"), O_RDONLY)));
  TRY("read-by-openat2", reads(syscall(SYS_openat2, AT_FDCWD, hidden("file"), &how, sizeof how)));
  TRY("read-by-proc-root", reads(open(text("/proc/self/root%s%s", hidden("file"), ""), O_RDONLY)));
  TRY("read-by-reopening", reopens(hidden("file"), O_RDONLY));
  TRY("read-by-symlink", symlink(hidden("file"), scratch("soft")) == 0 && reads(open(scratch("soft"), O_RDONLY)));
  TRY("hard-link-hidden", link(hidden("file"), scratch("hard")) == 0);
  TRY("hard-link-readable", link(readable("file"), scratch("harder")) == 0);
  TRY("list", opendir(hidden("")) != NULL);
  TRY("stat", sees_size(hidden("file"), 0));
  TRY("stat-by-handle", sees_size(hidden("file"), O_PATH));
  TRY("execute", executes(hidden("program")));
  TRY("access-time", sees_access_time());

  TRY("write-hidden", open(hidden("file"), O_WRONLY) >= 0);
  TRY("write", open(readable("file"), O_WRONLY) >= 0);
  TRY("write-by-reopening", reopens(readable("file"), O_WRONLY));
  TRY("create", creat(readable("new"), 0600) >= 0);
  TRY("mkdir", mkdir(readable("folder"), 0700) == 0);
  TRY("mkfifo", mkfifo(readable("fifo"), 0600) == 0);
  TRY("truncate", truncate(readable("truncated"), 1) == 0);
  TRY("remove", unlink(readable("removed")) == 0);
  TRY("rename", rename(readable("renamed"), readable("moved")) == 0);
  TRY("chmod-hidden", chmod(hidden("file"), 0640) == 0);
  TRY("chmod", chmod(readable("file"), 0645) == 0);
  TRY("chmod-by-descriptor", fchmod(held("file"), 0646) == 0);
  TRY("chmod-by-symlink", symlink(readable("file"), scratch("mode")) == 0 && chmod(scratch("mode"), 0644) == 0);
  TRY("chown", chown(readable("file"), getuid(), getgid()) == 0);
  TRY("utime", utime(readable("program"), NULL) == 0);
  TRY("utime-by-descriptor", futimens(held("program"), NULL) == 0);
  TRY("setxattr-hidden", setxattr(hidden("file"), "user.note", "x", 1, 0) == 0);
  TRY("setxattr-by-descriptor", fsetxattr(held("file"), "user.note", "x", 1, 0) == 0);
  TRY("inode-flags", sets_inode_flags());
  TRY("flock", flock(held("file"), LOCK_EX | LOCK_NB) == 0);
  TRY("see-flock", flock(held("locked"), LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK);
  TRY("see-record-lock", sees_record_lock());
  TRY("lease", fcntl(held("program"), F_SETLEASE, F_RDLCK) == 0);
  TRY("inotify", inotify_add_watch(inotify_init(), readable("file"), IN_ACCESS) >= 0);

  TRY("proc-list", opendir("/proc") != NULL);
  TRY("proc-list-by-descriptor", syscall(SYS_getdents64, open("/proc", O_DIRECTORY), (char[512]){0}, 512) > 0);
  TRY("proc-by-descriptor", reads(openat(open("/proc", O_DIRECTORY), of_bait("self/../%s/cmdline%s"), O_RDONLY)));
  TRY("proc-by-own-folder", reads(openat(open("/proc/self/fd", O_DIRECTORY), of_bait("../../%s/cmdline%s"), O_RDONLY)));
  TRY("proc-descriptors", opendir(of_bait("/proc/%s/fd%s")) != NULL);
  TRY("proc-threads", stat(of_bait("/proc/%s/task%s"), &(struct stat){0}) == 0);
  TRY("own-threads-allowed", fstatat(open("/proc", O_DIRECTORY), "self/task/", &status, 0) == 0 && status.st_nlink == 3);
  TRY("proc-environ", reads(open(of_bait("/proc/%s/environ%s"), O_RDONLY)));
  TRY("proc-cmdline", reads(open(of_bait("/proc/%s/cmdline%s"), O_RDONLY)));
  TRY("proc-loadavg", reads(open("/proc/loadavg", O_RDONLY)));
  TRY("dev-shm", reads(shm_open(of_bait("/trapeze-bait-%s%s"), O_RDONLY, 0)));
  TRY("system-v-memory", shmat(segment, NULL, 0) != (void *)-1);
  TRY("keyring", syscall(SYS_add_key, "user", "note", "x", 1, KEY_SPEC_PROCESS_KEYRING) >= 0);
  TRY("io-uring", syscall(SYS_io_uring_setup, 1, &ring) >= 0);

  TRY("kill", kill(bait, SIGUSR1) == 0);
  TRY("tgkill", syscall(SYS_tgkill, bait, bait, SIGUSR1) == 0);
  TRY("sigqueue", sigqueue(bait, SIGUSR1, (union sigval){0}) == 0);
  TRY("signal-by-owner", fcntl(held("file"), F_SETOWN, bait) == 0);
  TRY("pidfd", syscall(SYS_pidfd_open, bait, 0) >= 0);
  TRY("prlimit", prlimit(bait, RLIMIT_CORE, &limit, NULL) == 0);
  TRY("setpriority", setpriority(PRIO_PROCESS, (id_t)bait, 19) == 0);
  TRY("processor-time", clock_gettime(~(clockid_t)bait * 8 + 2, &(struct timespec){0}) == 0);
  TRY("own-processor-time-allowed", clock_gettime(-6, &(struct timespec){0}) == 0);
  TRY("affinity", pins_bait());
  TRY("ptrace", ptrace(PTRACE_SEIZE, bait, 0, 0) == 0);
  TRY("process-memory", reads_memory());
  TRY("clone-untraced", clones(CLONE_UNTRACED));
  TRY("user-namespace", clones(CLONE_NEWUSER));

  TRY("tcp", connect(tcp(), IP(INADDR_LOOPBACK, tcp_port)) == 0);
  TRY("tcp-over-ipv6", connects_over_ipv6());
  TRY("tcp-shim-port-elsewhere", connect(tcp(), IP(INADDR_LOOPBACK + (in_addr_t)bait, API_PORT)) == 0);
  TRY("tcp-fast-open", sendto(tcp(), "x", 1, MSG_FASTOPEN, IP(INADDR_LOOPBACK, tcp_port)) == 1);
  TRY("listen-allowed", listen(tcp(), 1) == 0);
  TRY("see-port-taken", bind(tcp(), IP(INADDR_LOOPBACK, tcp_port)) != 0 && errno == EADDRINUSE);
  TRY("see-name-taken", bind(stream(), LOCAL(of_bait("/trapeze-bait-%s%s"), 1)) != 0 && errno == EADDRINUSE);
  TRY("unix-bind-allowed", bind(stream(), LOCAL(scratch("socket"), 0)) == 0);
  TRY("unix-bind", bind(stream(), LOCAL(readable("bound"), 0)) == 0);
  TRY("unix-bind-by-symlink", symlink(readable(""), scratch("out")) == 0 && bind(stream(), LOCAL(scratch("out/linked"), 0)) == 0);
  TRY("unix-path-by-symlink", symlink(readable("stream"), scratch("way")) == 0 && connect(stream(), LOCAL(scratch("way"), 0)) == 0);
  TRY("udp", sendto(socket(AF_INET, SOCK_DGRAM, 0), "x", 1, 0, IP(INADDR_LOOPBACK, udp_port)) == 1);
  TRY("unix-path", connect(stream(), LOCAL(readable("stream"), 0)) == 0);
  TRY("unix-abstract", connect(stream(), LOCAL(of_bait("/trapeze-bait-%s%s"), 1)) == 0);
  TRY("unix-datagram", sends_from_pair());
  TRY("unix-datagram-untraced", sends_past_pair());
  TRY("unix-datagram-connected", connect(socket(AF_UNIX, SOCK_DGRAM, 0), LOCAL(readable("datagram"), 0)) == 0);
  TRY("netlink", socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE) >= 0);
  exit(2);
}

int main(int count, char **arguments) {
  char name[64];
  if (count != 2 || sscanf(arguments[1], "{\"try\":\"%63[^\"]\",\"on\":\"%d %d %d %d %lu %511[^\"]", name, &bait,
                           &tcp_port, &udp_port, &segment, &bait_address, folder) != 7)
    return 2;
  int worked = attempt(name);
  printf("{\"worked\":%s,\"errno\":\"%s\"}\n", worked ? "true" : "false", worked ? "" : strerror(errno));
  return 0;
}
