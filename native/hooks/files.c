// Hooks for read, write and related calls. See bounce.h.
#include <sys/stat.h>

#include "bounce.h"
#include "pager/bounds.h"
#include "pager/real.h"

#define AT_FILE_POSITION ((off_t)-1)

struct file_call {
  struct bounce bounce;
  int fd, flags;
  off_t offset;
};

// A stream is read only once, because a second read could block on bytes the program does not need yet.
static bool is_stream(int fd) {
  struct stat file;
  return fstat(fd, &file) < 0 || S_ISFIFO(file.st_mode) || S_ISSOCK(file.st_mode);
}

static ssize_t call_on_piece(struct bounce *bounce, struct iovec piece, size_t done) {
  const struct file_call *call = (struct file_call *)bounce;
  off_t offset = call->offset == AT_FILE_POSITION ? AT_FILE_POSITION : call->offset + (off_t)done;
  if (!bounce->is_input) return REAL(pwritev2)(call->fd, &piece, 1, offset, call->flags);
  ssize_t got = REAL(preadv2)(call->fd, &piece, 1, offset, call->flags);
  bounce->is_last = got == BOUNCE_BYTES && is_stream(call->fd);
  return got;
}

static ssize_t in(int fd, const struct iovec *vectors, int count, off_t offset, int flags) {
  struct file_call call = {{.is_input = true, .call = call_on_piece}, fd, flags, offset};
  return bounce_run(&call.bounce, vectors, (size_t)count);
}

static ssize_t out(int fd, const struct iovec *vectors, int count, off_t offset, int flags) {
  struct file_call call = {{.is_input = false, .call = call_on_piece}, fd, flags, offset};
  return bounce_run(&call.bounce, vectors, (size_t)count);
}

HOOK ssize_t read(int fd, void *to, size_t bytes) {
  if (!bounce_is_needed((uintptr_t)to, bytes)) return REAL(read)(fd, to, bytes);
  return in(fd, &(struct iovec){to, bytes}, 1, AT_FILE_POSITION, 0);
}

HOOK ssize_t write(int fd, const void *from, size_t bytes) {
  if (!bounce_is_needed((uintptr_t)from, bytes)) return REAL(write)(fd, from, bytes);
  return out(fd, &(struct iovec){(void *)from, bytes}, 1, AT_FILE_POSITION, 0);
}

HOOK ssize_t pread(int fd, void *to, size_t bytes, off_t offset) {
  if (offset < 0 || !bounce_is_needed((uintptr_t)to, bytes)) return REAL(pread)(fd, to, bytes, offset);
  return in(fd, &(struct iovec){to, bytes}, 1, offset, 0);
}

HOOK ssize_t pwrite(int fd, const void *from, size_t bytes, off_t offset) {
  if (offset < 0 || !bounce_is_needed((uintptr_t)from, bytes)) return REAL(pwrite)(fd, from, bytes, offset);
  return out(fd, &(struct iovec){(void *)from, bytes}, 1, offset, 0);
}

HOOK ssize_t readv(int fd, const struct iovec *to, int count) {
  if (!bounce_is_needed_for(to, (size_t)count)) return REAL(readv)(fd, to, count);
  return in(fd, to, count, AT_FILE_POSITION, 0);
}

HOOK ssize_t writev(int fd, const struct iovec *from, int count) {
  if (!bounce_is_needed_for(from, (size_t)count)) return REAL(writev)(fd, from, count);
  return out(fd, from, count, AT_FILE_POSITION, 0);
}

HOOK ssize_t preadv(int fd, const struct iovec *to, int count, off_t offset) {
  if (offset < 0 || !bounce_is_needed_for(to, (size_t)count)) return REAL(preadv)(fd, to, count, offset);
  return in(fd, to, count, offset, 0);
}

HOOK ssize_t pwritev(int fd, const struct iovec *from, int count, off_t offset) {
  if (offset < 0 || !bounce_is_needed_for(from, (size_t)count)) return REAL(pwritev)(fd, from, count, offset);
  return out(fd, from, count, offset, 0);
}

HOOK ssize_t preadv2(int fd, const struct iovec *to, int count, off_t offset, int flags) {
  if (!bounce_is_needed_for(to, (size_t)count)) return REAL(preadv2)(fd, to, count, offset, flags);
  return in(fd, to, count, offset, flags);
}

HOOK ssize_t pwritev2(int fd, const struct iovec *from, int count, off_t offset, int flags) {
  if (!bounce_is_needed_for(from, (size_t)count)) return REAL(pwritev2)(fd, from, count, offset, flags);
  return out(fd, from, count, offset, flags);
}

_Static_assert(sizeof(off_t) == 8 && sizeof(void *) == 8, "Paging needs a 64-bit system.");
HOOK_ALIAS(pread64, pread);
HOOK_ALIAS(pwrite64, pwrite);
HOOK_ALIAS(preadv64, preadv);
HOOK_ALIAS(pwritev64, pwritev);
HOOK_ALIAS(preadv64v2, preadv2);
HOOK_ALIAS(pwritev64v2, pwritev2);

static ssize_t randomize_piece(struct bounce *bounce, struct iovec piece, size_t done) {
  (void)done;
  return REAL(getrandom)(piece.iov_base, piece.iov_len, (unsigned)((struct file_call *)bounce)->flags);
}

HOOK ssize_t getrandom(void *to, size_t bytes, unsigned flags) {
  if (!bounce_is_needed((uintptr_t)to, bytes)) return REAL(getrandom)(to, bytes, flags);
  struct file_call call = {{.is_input = true, .call = randomize_piece}, .flags = (int)flags};
  return bounce_run(&call.bounce, &(struct iovec){to, bytes}, 1);
}
