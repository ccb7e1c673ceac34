#include "frames.h"

#include <errno.h>
#include <fcntl.h>

#include "config.h"
#include "real.h"
#include "regions.h"
#include "uffd-abi.h"
#include "uffd.h"

#define SMALLEST_FRAME_BYTES 4096

static char zeros[PAGE_BYTES];  // It is never written, and so takes no RAM.
static char *spare_buffers[MAX_STORING_PAGES];
static size_t spare_count;
static int own_memory = -1;

bool frames_start(void) {
  size_t bytes = MAX_STORING_PAGES * PAGE_BYTES;
  char *buffers = map_private(bytes);
  if (!buffers || !uffd_receive_in(span_at((uintptr_t)buffers, bytes))) return false;
  REAL(madvise)(buffers, bytes, MADV_DONTFORK);
  for (spare_count = 0; spare_count < MAX_STORING_PAGES; spare_count++)
    spare_buffers[spare_count] = buffers + spare_count * PAGE_BYTES;
  own_memory = open("/proc/thread-self/mem", O_RDONLY | O_CLOEXEC);
  return true;
}

bool frames_fill(const struct page *page, const char *bytes, bool is_protected) {
  bool were_all_missing = true;
  FOR_EACH_PIECE (piece, page_span(page))
    were_all_missing &= uffd_fill(piece, bytes ? bytes + (piece.start - page->address) : zeros, is_protected);
  return were_all_missing;
}

bool frames_fill_hole(uintptr_t address) {
  return uffd_fill(span_widened(span_at(address, 1), config.frame_bytes), zeros, false);
}

bool frames_protect(const struct page *page, bool is_protected) {
  bool is_whole = true;
  FOR_EACH_PIECE (piece, page_span(page)) is_whole &= uffd_protect(piece, is_protected);
  return is_whole;
}

// It fails for memory that the program has locked.
static bool release(struct span span) {
  return REAL(madvise)((void *)span.start, span_bytes(span), MADV_DONTNEED) == 0;
}

void frames_drop(const struct page *page) {
  FOR_EACH_PIECE (piece, page_span(page))
    if (uffd_protect(piece, true)) release(piece);
}

// After a fork, frames are shared until they are written, and a shared frame cannot be moved.
static bool make_exclusive(struct span span) {
  unsigned char is_present[PAGE_BYTES / SMALLEST_FRAME_BYTES];
  if (mincore((void *)span.start, span_bytes(span), is_present) < 0) return false;
  for (size_t frame = 0; frame < span_bytes(span) / config.frame_bytes; frame++)
    if (!(is_present[frame] & 1)) return false;  // Touching it would deadlock this thread.
  return REAL(madvise)((void *)span.start, span_bytes(span), MADV_POPULATE_WRITE) == 0;
}

// Write-protects the span first. The read goes through the kernel, so mprotect and holes do not stop it.
static bool take_by_copying(struct span span, char *to) {
  return uffd_protect(span, true) &&
         REAL(pread)(own_memory, to, span_bytes(span), (off_t)span.start) == (ssize_t)span_bytes(span) &&
         release(span);
}

// Returns where it stopped, with errno set if that is early. EBUSY then means that a frame is pinned, as for
// O_DIRECT: bytes may yet arrive in it, with no fault.
static uintptr_t take_by_moving(struct span span, char *to) {
  uintptr_t stop = uffd_move(span, to);
  struct span rest = {stop, span.end};
  if (span_is_empty(rest) || errno != EBUSY) return stop;
  if (make_exclusive(rest)) return uffd_move(rest, to + (stop - span.start));
  errno = EBUSY;
  return stop;
}

static bool take(struct span span, char *to) {
  if (!uffd_powers.can_move) return take_by_copying(span, to);
  uintptr_t at = take_by_moving(span, to);
  if (at < span.end && errno != EINVAL) return false;
  // Some of the rest is not plain writable memory. Only that is copied, since copying cannot see a pin.
  for (; at < span.end; at += config.frame_bytes) {
    struct span frame = span_at(at, config.frame_bytes);
    char *place = to + (at - span.start);
    if (take_by_moving(frame, place) < frame.end && !(errno == EINVAL && take_by_copying(frame, place)))
      return false;
  }
  return true;
}

char *frames_take(const struct page *page) {
  if (!frames_protect(page, false)) return NULL;
  char *staged = spare_buffers[--spare_count];
  FOR_EACH_PIECE (piece, page_span(page)) {
    if (take(piece, staged + (piece.start - page->address))) continue;
    frames_fill(page, staged, false);
    frames_protect(page, false);
    frames_recycle(staged);
    return NULL;
  }
  return staged;
}

void frames_recycle(char *staged) {
  munlock(staged, PAGE_BYTES);  // The program may have called mlockall.
  release(span_at((uintptr_t)staged, PAGE_BYTES));
  spare_buffers[spare_count++] = staged;
}
