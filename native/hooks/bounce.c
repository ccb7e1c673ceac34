#include "bounce.h"

#include <limits.h>
#include <stdatomic.h>
#include <string.h>

#include "pager/pages.h"
#include "pager/real.h"
#include "pager/uffd.h"

// One buffer is cached between calls. It is taken atomically, so a signal handler may take it too.
static char *_Atomic spare;

static bool is_possibly_needed(void) {
  return uffd_powers.is_open && !(uffd_powers.has_kernel_faults && uffd_powers.can_move);
}

bool bounce_is_needed(uintptr_t address, size_t bytes) {
  return is_possibly_needed() && pages_first(span_at(address, bytes));
}

bool bounce_is_needed_for(const struct iovec *vectors, size_t count) {
  if (!is_possibly_needed() || !vectors || count > IOV_MAX) return false;
  for (size_t at = 0; at < count; at++)
    if (bounce_is_needed((uintptr_t)vectors[at].iov_base, vectors[at].iov_len)) return true;
  return bounce_is_needed((uintptr_t)vectors, count * sizeof *vectors);
}

struct cursor {
  const struct iovec *vector;
  size_t offset;
};

static void copy(struct cursor *cursor, char *buffer, size_t bytes, bool is_input) {
  while (bytes > 0) {
    if (cursor->offset == cursor->vector->iov_len) {
      *cursor = (struct cursor){cursor->vector + 1, 0};
      continue;
    }
    size_t left = cursor->vector->iov_len - cursor->offset, step = left < bytes ? left : bytes;
    char *memory = (char *)cursor->vector->iov_base + cursor->offset;
    is_input ? memcpy(memory, buffer, step) : memcpy(buffer, memory, step);
    cursor->offset += step;
    buffer += step;
    bytes -= step;
  }
}

static ssize_t run(struct bounce *bounce, struct cursor cursor, size_t total, char *buffer) {
  for (size_t done = 0;;) {
    size_t bytes = total - done < BOUNCE_BYTES ? total - done : BOUNCE_BYTES;
    if (!bounce->is_input) copy(&cursor, buffer, bytes, false);
    ssize_t moved = bounce->call(bounce, (struct iovec){buffer, bytes}, done);
    if (moved < 0) return done > 0 ? (ssize_t)done : -1;
    // With MSG_TRUNC, the count is that of the whole datagram.
    if (bounce->is_input) copy(&cursor, buffer, (size_t)moved < bytes ? (size_t)moved : bytes, true);
    done += (size_t)moved;
    if ((size_t)moved != bytes || done == total || bounce->is_last) return (ssize_t)done;
  }
}

ssize_t bounce_run(struct bounce *bounce, const struct iovec *vectors, size_t count) {
  size_t total = 0;
  for (size_t at = 0; at < count; at++) total += vectors[at].iov_len;
  char *buffer = atomic_exchange(&spare, NULL);
  if (!buffer && !(buffer = map_private(BOUNCE_BYTES))) return -1;
  ssize_t result = run(bounce, (struct cursor){vectors, 0}, total, buffer);
  buffer = atomic_exchange(&spare, buffer);
  if (buffer) REAL(munmap)(buffer, BOUNCE_BYTES);
  return result;
}
