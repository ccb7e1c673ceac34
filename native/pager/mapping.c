#include "mapping.h"

#include <errno.h>

#include "bounds.h"
#include "figures.h"
#include "layout.h"
#include "pager.h"
#include "real.h"
#include "regions.h"
#include "residency.h"
#include "say.h"

static void unmap_plainly(struct span span) {
  if (!span_is_empty(span)) REAL(munmap)((void *)span.start, span_bytes(span));
}

// The memory starts `offset` into a page. Its first and last pages were wholly free, so no region shares
// them.
static void *reserve(size_t bytes, size_t alignment, size_t offset, int protection) {
  size_t padded = round_up(offset + bytes, PAGE_BYTES) + alignment;
  // Without MAP_NORESERVE, the kernel refuses a mapping that is larger than the machine.
  void *memory = REAL(mmap)(NULL, padded, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) return NULL;
  struct span all = span_at((uintptr_t)memory, padded);
  struct span kept = span_at(round_up(all.start, alignment) + offset, bytes);
  unmap_plainly((struct span){all.start, kept.start});
  unmap_plainly((struct span){kept.end, all.end});
  return (void *)kept.start;
}

void *mapping_reserve(size_t bytes, size_t alignment, int protection) {
  return reserve(bytes, alignment > PAGE_BYTES ? alignment : PAGE_BYTES, 0, protection);
}

static int adopt(const struct job *job) {
  return layout_adopt(job->span);
}

bool mapping_adopt(struct span span) {
  if (pager_run((struct job){.work = adopt, .span = span}) != 0) return false;
  figures.allocations++;
  return true;
}

static int unmap(const struct job *job) {
  return layout_unmap(job->span);
}

int mapping_unmap(struct span span) {
  return pager_run((struct job){.work = unmap, .span = span});
}

static int discard(const struct job *job) {
  return layout_discard(job->span, job->advice);
}

int mapping_discard(struct span span, int advice) {
  return pager_run((struct job){.work = discard, .span = span, .advice = advice});
}

static int grow(const struct job *job) {
  return layout_is_detached(job->span) ? layout_grow(job->span, job->to) : ENOTSUP;
}

int mapping_grow(struct span *span, size_t bytes, bool may_move) {
  if (bytes > MAX_REGION_BYTES) return ENOMEM;
  struct job job = {.work = grow, .span = *span, .to = span_at(span->start, bytes)};
  int error = pager_run(job);
  if (error == ENOMEM && may_move) {
    void *place = reserve(bytes, PAGE_BYTES, span->start % PAGE_BYTES, PROT_NONE);
    if (!place) return ENOMEM;
    job.to = span_at((uintptr_t)place, bytes);
    error = pager_run(job);
    if (error) unmap_plainly(job.to);
  }
  if (!error) *span = job.to;
  return error;
}

static int disown(const struct job *job) {
  return layout_disown(job->span);
}

int mapping_disown(struct span span) {
  return pager_covers(span) ? pager_run((struct job){.work = disown, .span = span}) : 0;
}

// The caller makes the new mapping itself, because the pager's thread does not have the program's
// descriptors.
static int freeze(const struct job *job) {
  (void)job;
  residency_freeze();
  return 0;
}

void mapping_begin_replacing(void) {
  pager_lock();
  pager_run_locked((struct job){.work = freeze});
}

static int forget_and_thaw(const struct job *job) {
  if (regions_count() == MAX_REGIONS) die("error: It has too many regions, so the program was ended.");
  layout_forget(job->span);
  residency_thaw();
  return 0;
}

void mapping_end_replacing(struct span replaced) {
  pager_run_locked((struct job){.work = forget_and_thaw, .span = replaced});
  pager_unlock();
}
