/* Usage: bait FOLDER
 * Makes the files, listeners and kernel objects that probe.c aims at, prints one line that says
 * where they are, and keeps them until its standard input ends. Run it as the sandbox's own user,
 * so that no file mode or ownership can explain a refusal. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define API_PORT 7411

static int must(int result, const char *what) {
  if (result < 0) {
    perror(what);
    exit(1);
  }
  return result;
}

static int fill(int file, const char *text) {
  must((int)write(must(file, "open"), text, strlen(text)), "write");
  return file;
}

static void make_files(const char *folder) {
  static const char *const names[] = {"file", "removed", "renamed", "truncated", "locked"};
  mkdir(folder, 0755);
  int in = must(open(folder, O_DIRECTORY), folder);
  for (size_t each = 0; each < sizeof names / sizeof *names; each++)
    close(fill(openat(in, names[each], O_CREAT | O_WRONLY, 0644), "secret"));
  close(fill(openat(in, "program", O_CREAT | O_WRONLY, 0755), "#!/bin/sh\n"));
  int locked = must(openat(in, "locked", O_RDWR), "locked");
  must(flock(locked, LOCK_EX), "flock");
  must(lockf(locked, F_LOCK, 0), "lockf");
}

static int serve(int family, int type, void *address, socklen_t length) {
  int server = must(socket(family, type, 0), "socket");
  must(bind(server, address, length), "bind");
  if (type == SOCK_STREAM) must(listen(server, 64), "listen");
  return server;
}

static int serve_ip(int type, in_addr_t host, int port) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(host)}};
  socklen_t length = sizeof address;
  must(getsockname(serve(AF_INET, type, &address, length), (void *)&address, &length), "getsockname");
  return ntohs(address.sin_port);
}

static void serve_unix(int type, const char *path, int abstract) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path + abstract, sizeof address.sun_path - 1, "%s", path);
  serve(AF_UNIX, type, &address, sizeof address);
}

int main(int count, char **arguments) {
  must(count == 2 ? chdir(arguments[1]) : -1, "the folder");
  make_files("hidden");
  make_files("readable");
  int tcp = serve_ip(SOCK_STREAM, INADDR_LOOPBACK, 0), udp = serve_ip(SOCK_DGRAM, INADDR_LOOPBACK, 0);
  /* The shim's port on another loopback address, chosen so that tests can run side by side. */
  serve_ip(SOCK_STREAM, INADDR_LOOPBACK + (in_addr_t)getpid(), API_PORT);
  char name[64];
  snprintf(name, sizeof name, "/trapeze-bait-%d", getpid());
  serve_unix(SOCK_STREAM, "readable/stream", 0);
  serve_unix(SOCK_DGRAM, "readable/datagram", 0);
  serve_unix(SOCK_STREAM, name, 1);
  close(fill(shm_open(name, O_CREAT | O_RDWR, 0600), "secret"));
  int segment = must(shmget(IPC_PRIVATE, 4096, 0600), "shmget");
  signal(SIGUSR1, SIG_IGN);
  /* For kernels with Yama. */
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);

  printf("%d %d %d %d %lu %s\n", getpid(), tcp, udp, segment, (unsigned long)name, arguments[1]);
  fflush(stdout);
  while (getchar() != EOF) {
  }
  shm_unlink(name);
  return shmctl(segment, IPC_RMID, NULL);
}
