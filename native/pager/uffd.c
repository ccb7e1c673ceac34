#include "uffd.h"

#include <errno.h>
#include <string.h>

#include "config.h"
#include "real.h"
#include "say.h"
#include "uffd-abi.h"

struct uffd_powers uffd_powers;
static int uffd = -1;

static struct uffdio_range range_of(struct span span) {
  return (struct uffdio_range){.start = span.start, .len = span_bytes(span)};
}

int uffd_start(void) {
  return uffd = uffd_open(&uffd_powers);
}

bool uffd_next_fault(struct fault *fault) {
  struct uffd_msg message = {0};
  if (REAL(read)(uffd, &message, sizeof message) != sizeof message) return false;
  fault->address = message.arg.pagefault.address;
  fault->is_write = message.arg.pagefault.flags & UFFD_PAGEFAULT_FLAG_WRITE;
  return true;
}

static bool enrol(struct span span, __u64 mode) {
  return ioctl(uffd, UFFDIO_REGISTER, &(struct uffdio_register){.range = range_of(span), .mode = mode}) == 0;
}

bool uffd_watch(struct span span) {
  return enrol(span, UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP);
}

bool uffd_receive_in(struct span span) {
  return enrol(span, UFFDIO_REGISTER_MODE_WP);
}

void uffd_unwatch(struct span span) {
  struct uffdio_range range = range_of(span);
  ioctl(uffd, UFFDIO_UNREGISTER, &range);
}

void uffd_wake(struct span span) {
  struct uffdio_range range = range_of(span);
  ioctl(uffd, UFFDIO_WAKE, &range);
}

static bool protect_at_once(struct span span, bool is_protected) {
  struct uffdio_writeprotect call = {range_of(span), is_protected ? UFFDIO_WRITEPROTECT_MODE_WP : 0};
  return ioctl(uffd, UFFDIO_WRITEPROTECT, &call) == 0;
}

// Here and in `uffd_fill`, the kernel may reject a span that mprotect has split, so it is retried frame by
// frame.
bool uffd_protect(struct span span, bool is_protected) {
  if (protect_at_once(span, is_protected)) return true;
  bool is_whole = true;
  for (uintptr_t at = span.start; at < span.end; at += config.frame_bytes)
    is_whole &= protect_at_once(span_at(at, config.frame_bytes), is_protected);
  return is_whole;
}

bool uffd_fill(struct span span, const char *bytes, bool is_protected) {
  bool were_all_missing = true, is_by_frame = false;
  for (uintptr_t at = span.start; at < span.end;) {
    struct uffdio_copy call = {
        .dst = at,
        .src = (uintptr_t)bytes + (at - span.start),
        .len = is_by_frame ? config.frame_bytes : span.end - at,
        .mode = UFFDIO_COPY_MODE_DONTWAKE | (is_protected ? UFFDIO_COPY_MODE_WP : 0),
    };
    ioctl(uffd, UFFDIO_COPY, &call);
    if (call.copy > 0) {
      at += (size_t)call.copy;
    } else if (errno == ENOENT && !is_by_frame) {
      is_by_frame = true;
    } else if (errno == ENOENT || errno == EEXIST) {
      were_all_missing &= errno != EEXIST;
      at += config.frame_bytes;
    } else if (errno != EAGAIN) {
      die("error: The kernel would not take a page back (%s), so the program was ended.", strerror(errno));
    }
  }
  return were_all_missing;
}

uintptr_t uffd_move(struct span span, char *to) {
  uintptr_t at = span.start;
  while (at < span.end) {
    struct uffdio_move call = {.dst = (uintptr_t)to + (at - span.start), .src = at, .len = span.end - at};
    ioctl(uffd, UFFDIO_MOVE, &call);
    if (call.move <= 0) break;
    at += (size_t)call.move;
  }
  return at;
}
