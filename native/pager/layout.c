#include "layout.h"

#include <errno.h>
#include <string.h>

#include "frames.h"
#include "real.h"
#include "regions.h"
#include "residency.h"
#include "say.h"
#include "transfer.h"

// Any one change adds two regions at most: one by splitting another, and its own.
static bool has_room(void) {
  return regions_count() + 2 <= MAX_REGIONS;
}

static void set_inherited(struct span span, bool is_inherited) {
  REAL(madvise)((void *)span.start, span_bytes(span), is_inherited ? MADV_DOFORK : MADV_DONTFORK);
}

static void finish_transfers(struct span span) {
  FOR_EACH_PAGE (page, span) transfer_finish(page);
}

// Whether a page has paged memory outside the span.
static bool sticks_out(const struct page *page, struct span span) {
  return regions_bytes_in(page_span(page)) > regions_bytes_in(span_overlap(page_span(page), span));
}

void layout_forget(struct span span) {
  finish_transfers(span);
  FOR_EACH_PIECE (piece, span) uffd_wake(piece);
  regions_cut(span);
  FOR_EACH_PAGE (page, span)
    if (regions_bytes_in(page_span(page)) == 0) transfer_forget(page, PAGE_UNPAGED);
}

// The span must be registered and empty. If it shares a page with a neighbouring region, the pooled copy of
// that page does not cover the span.
static void add_pages(struct span span, void (*add_region)(struct span)) {
  FOR_EACH_PAGE (shared, span) residency_claim(shared);
  add_region(span);
  FOR_EACH_PAGE (shared, span) frames_fill(shared, NULL, false);
  for (uintptr_t at = round_down(span.start, PAGE_BYTES); at < span.end; at += PAGE_BYTES)
    if (page_at(at)->state == PAGE_UNPAGED) page_at(at)->state = PAGE_ABSENT;
}

int layout_adopt(struct span span) {
  if (!has_room() || !pages_reserve(span)) return ENOMEM;
  layout_forget(span);  // The previous mapping here may have been removed without the hooks.
  if (!uffd_watch(span)) return errno;
  set_inherited(span, false);
  add_pages(span, regions_add);
  return 0;
}

int layout_disown(struct span span) {
  if (!has_room()) return ENOMEM;
  FOR_EACH_PAGE (page, span)
    if (page->state != PAGE_ABSENT || page->copy) residency_claim(page);
  FOR_EACH_PIECE (piece, span) {
    uffd_unwatch(piece);
    set_inherited(piece, true);
  }
  layout_forget(span);
  return 0;
}

int layout_unmap(struct span span) {
  if (!has_room() && regions_bytes_in(span_at(span.start - 1, 1)) && regions_bytes_in(span_at(span.end, 1)))
    return ENOMEM;
  finish_transfers(span);
  if (REAL(munmap)((void *)span.start, span_bytes(span)) < 0) return errno;
  layout_forget(span);
  return 0;
}

int layout_discard(struct span span, int advice) {
  finish_transfers(span);
  FOR_EACH_PAGE (page, span)
    if (sticks_out(page, span) && (page->state != PAGE_ABSENT || page->copy)) residency_claim(page);
  // ENOMEM only says that the span has gaps. The advice is taken for the rest.
  int error = REAL(madvise)((void *)span.start, span_bytes(span), advice) < 0 ? errno : 0;
  if (error != 0 && error != ENOMEM) return error;
  FOR_EACH_PAGE (page, span) {
    if (!sticks_out(page, span))
      transfer_forget(page, PAGE_ABSENT);
    else if (page->state == PAGE_DIRTY)
      frames_fill(page, NULL, false);
  }
  return error;
}

bool layout_is_detached(struct span span) {
  return regions_bytes_in(span) == span_bytes(span) &&
         regions_bytes_in(span_widened(span, PAGE_BYTES)) == span_bytes(span);
}

// The kernel unregisters memory that has been moved or forked, and removes its write protection.
static void watch_again(struct span span) {
  if (!uffd_watch(span))
    die("error: The kernel would not go on paging its memory (%s), so the program was ended.",
        strerror(errno));
  FOR_EACH_PAGE (page, span)
    if (page->state == PAGE_CLEAN) frames_protect(page, true);
}

static void move_pages(struct span from, struct span to) {
  layout_forget(to);
  regions_cut(from);
  regions_add(span_at(to.start, span_bytes(from)));
  FOR_EACH_PAGE (old, from) {
    struct page *page = page_at(old->address + (to.start - from.start));
    page->state = old->state;
    page->copy = old->copy;
    page_enqueue(page, old->queue);
    old->copy = 0;
    transfer_forget(old, PAGE_UNPAGED);
  }
  watch_again(to);
}

int layout_grow(struct span from, struct span to) {
  if (!has_room() || !pages_reserve(to)) return ENOMEM;
  finish_transfers(from);
  int flags = to.start == from.start ? 0 : MREMAP_MAYMOVE | MREMAP_FIXED;
  if (REAL(mremap)((void *)from.start, span_bytes(from), span_bytes(to), flags, (void *)to.start) ==
      MAP_FAILED)
    return errno;
  if (to.start != from.start) move_pages(from, to);
  add_pages((struct span){to.start + span_bytes(from), to.end}, regions_extend);
  return 0;
}

void layout_set_inherited(bool is_inherited) {
  FOR_EACH_PIECE (region, EVERYWHERE) set_inherited(region, is_inherited);
}

// The fork may have interrupted the parent's pager at any step of loading a page, so only the page states are
// trusted. A partly loaded page counts as absent: its next fault fills the gaps, finds the other frames
// present, and marks it dirty.
void layout_resume(void) {
  FOR_EACH_PAGE (page, EVERYWHERE) {
    if (page->state == PAGE_LOADING) page->state = PAGE_ABSENT;
    page->awaited = ACCESS_NONE;
    page->queue = NULL;
    if (page->state != PAGE_ABSENT) page_enqueue(page, &whereabouts.resident);
  }
  FOR_EACH_PIECE (region, EVERYWHERE) watch_again(region);
  layout_set_inherited(false);
}
