/* Keeps V8's heap in one part of the address space. This takes effect when the addon is preloaded.
 *
 * V8 asks for each piece of its heap at a random address, so each needs page tables of its own, and every fork
 * would copy and free hundreds of them. The kernel still chooses a random place for the whole. */
#define _GNU_SOURCE
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The address of anything larger may matter, as that of the range for machine code does. */
enum { LARGEST_PIECE = 32 << 20 };

void *mmap(void *address, size_t length, int protection, int flags, int descriptor, off_t offset) {
  const int is_only_a_hint = (flags & (MAP_ANONYMOUS | MAP_FIXED | MAP_FIXED_NOREPLACE)) == MAP_ANONYMOUS;
  if (is_only_a_hint && length <= LARGEST_PIECE) address = NULL;
  return (void *)syscall(SYS_mmap, address, length, protection, flags, descriptor, offset);
}

void *mmap64(void *address, size_t length, int protection, int flags, int descriptor, off64_t offset) {
  return mmap(address, length, protection, flags, descriptor, offset);
}
