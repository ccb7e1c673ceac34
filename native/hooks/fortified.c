// The input functions that _FORTIFY_SOURCE substitutes. glibc's versions would bypass the hooks.
#include "pager/real.h"

#undef fread_unlocked

_Noreturn void __chk_fail(void);

static size_t checked(size_t each, size_t count, size_t room) {
  size_t bytes;
  if (__builtin_mul_overflow(each, count, &bytes) || bytes > room) __chk_fail();
  return count;
}

HOOK ssize_t __read_chk(int fd, void *to, size_t bytes, size_t room) {
  return read(fd, to, checked(1, bytes, room));
}

HOOK ssize_t __pread_chk(int fd, void *to, size_t bytes, off_t offset, size_t room) {
  return pread(fd, to, checked(1, bytes, room), offset);
}
HOOK_ALIAS(__pread64_chk, __pread_chk);

HOOK ssize_t __recv_chk(int fd, void *to, size_t bytes, size_t room, int flags) {
  return recv(fd, to, checked(1, bytes, room), flags);
}

HOOK ssize_t __recvfrom_chk(int fd, void *to, size_t bytes, size_t room, int flags, struct sockaddr *sender,
                            socklen_t *length) {
  return recvfrom(fd, to, checked(1, bytes, room), flags, sender, length);
}

HOOK size_t __fread_chk(void *to, size_t room, size_t each, size_t count, FILE *stream) {
  return fread(to, each, checked(each, count, room), stream);
}

HOOK size_t __fread_unlocked_chk(void *to, size_t room, size_t each, size_t count, FILE *stream) {
  return fread_unlocked(to, each, checked(each, count, room), stream);
}
