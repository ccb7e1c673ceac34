// Large anonymous mappings become regions. Every call that changes a mapping updates the pager's tables.
#include <errno.h>
#include <stdarg.h>

#include "hooks.h"
#include "pager/bounds.h"
#include "pager/config.h"
#include "pager/mapping.h"
#include "pager/pager.h"
#include "pager/real.h"
#include "pager/uffd-abi.h"

// A mapping with any other flag, such as a stack or locked memory, is left to the kernel.
#define PLAIN_FLAGS (MAP_PRIVATE | MAP_ANONYMOUS)
#define HARMLESS_FLAGS (MAP_NORESERVE | MAP_POPULATE | MAP_FIXED | MAP_FIXED_NOREPLACE)

// Returns an empty span if the kernel will reject the address.
static struct span frames_at(const void *start, size_t bytes) {
  bool is_valid = config.frame_bytes && (uintptr_t)start % config.frame_bytes == 0;
  return span_at((uintptr_t)start, is_valid ? round_up(bytes, config.frame_bytes) : 0);
}

static bool is_pageable(size_t bytes, int protection, int flags) {
  return bytes >= config.threshold_bytes && bytes <= MAX_REGION_BYTES &&
         (bytes <= config.capacity_bytes || flags & MAP_NORESERVE) &&
         protection == (PROT_READ | PROT_WRITE) && (flags & ~HARMLESS_FLAGS) == PLAIN_FLAGS;
}

static void *map(void *start, size_t bytes, int protection, int flags, int fd, off_t offset) {
  struct span replaced = frames_at(start, bytes);
  if (!(flags & MAP_FIXED) || !pager_covers(replaced))
    return REAL(mmap)(start, bytes, protection, flags, fd, offset);
  mapping_begin_replacing();
  void *memory = REAL(mmap)(start, bytes, protection, flags, fd, offset);
  int error = errno;
  if (memory == MAP_FAILED) replaced.end = replaced.start;
  mapping_end_replacing(replaced);
  errno = error;
  return memory;
}

HOOK void *mmap(void *start, size_t bytes, int protection, int flags, int fd, off_t offset) {
  if (!is_pageable(bytes, protection, flags) || !pager_start())
    return map(start, bytes, protection, flags, fd, offset);
  bool is_anywhere = !start && !(flags & (MAP_FIXED | MAP_FIXED_NOREPLACE));
  void *memory = is_anywhere ? mapping_reserve(round_up(bytes, config.frame_bytes), 1, protection) : NULL;
  if (!memory) memory = map(start, bytes, protection, (flags | MAP_NORESERVE) & ~MAP_POPULATE, fd, offset);
  if (memory != MAP_FAILED) mapping_adopt(frames_at(memory, bytes));
  return memory;
}
HOOK_ALIAS(mmap64, mmap);

HOOK int munmap(void *start, size_t bytes) {
  struct span span = frames_at(start, bytes);
  return pager_covers(span) ? as_system_call(mapping_unmap(span)) : REAL(munmap)(start, bytes);
}

// Returns ENOTSUP for the rare forms, which are left to the kernel.
static int resize(struct span *span, size_t bytes, int flags) {
  if (flags & ~MREMAP_MAYMOVE || bytes == 0) return ENOTSUP;
  if (bytes > span_bytes(*span)) return mapping_grow(span, bytes, flags & MREMAP_MAYMOVE);
  return bytes == span_bytes(*span) ? 0 : mapping_unmap((struct span){span->start + bytes, span->end});
}

HOOK void *mremap(void *start, size_t old_bytes, size_t bytes, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  void *target = flags & ~MREMAP_MAYMOVE ? va_arg(rest, void *) : NULL;
  va_end(rest);

  struct span span = frames_at(start, old_bytes);
  int error = pager_covers(span) ? resize(&span, round_up(bytes, config.frame_bytes), flags) : ENOTSUP;
  if (error == 0) return (void *)span.start;
  if (error == ENOTSUP) error = mapping_disown(span);
  if (error == 0 && flags & MREMAP_FIXED) error = mapping_disown(frames_at(target, bytes));
  return as_system_call(error) < 0 ? MAP_FAILED : REAL(mremap)(start, old_bytes, bytes, flags, target);
}

HOOK int madvise(void *start, size_t bytes, int advice) {
  struct span span = frames_at(start, bytes);
  if (!pager_covers(span)) return REAL(madvise)(start, bytes, advice);
  switch (advice) {
    case MADV_FREE:  // The kernel may free these pages at any time, so free them now.
      return as_system_call(mapping_discard(span, MADV_DONTNEED));
    case MADV_DONTNEED:
    case MADV_DONTNEED_LOCKED:
      return as_system_call(mapping_discard(span, advice));
    case MADV_DOFORK:
    case MADV_DONTFORK:
    case MADV_WIPEONFORK:
      return as_system_call(mapping_disown(span)) < 0 ? -1 : REAL(madvise)(start, bytes, advice);
    default:
      return REAL(madvise)(start, bytes, advice);
  }
}
