#include "residency.h"

#include "clock.h"
#include "config.h"
#include "frames.h"
#include "loops.h"
#include "node.h"
#include "regions.h"
#include "sweeps.h"
#include "thrashing.h"
#include "transfer.h"
#include "window.h"

static bool is_frozen;
static int64_t next_retry_ms;

// The pages that may be resident or loading. The rest of --resident is for those in transit.
static size_t budget_pages(void) {
  return config.resident_bytes / PAGE_BYTES - window_slots();
}

static bool may_store(void) {
  return whereabouts.storing.length < config_share_of_resident(MAX_STORING_PAGES) && !window_is_full();
}

static void evict(struct page *page) {
  if (page->state == PAGE_CLEAN) {
    frames_drop(page);
    page->state = PAGE_ABSENT;
    page_enqueue(page, NULL);
    return;
  }
  while (!may_store()) node_await();
  transfer_store(page);
}

// Evicts the oldest pages first (but see loops.h), because the kernel does not say which are being read.
// Stranded pages (see transfer.h) are not counted, or enough of them would leave the program no memory to
// work in.
static void make_room(size_t pages) {
  size_t budget = budget_pages();
  while (!is_frozen && whereabouts.resident.length + whereabouts.loading.length + pages > budget) {
    if (whereabouts.resident.length > budget / 2)
      evict(whereabouts.resident.oldest);
    else
      node_await();  // So many threads wait that newly loaded pages would be evicted before use.
  }
}

static void load(struct page *page, bool is_sequential) {
  loops_note_load(page, budget_pages());
  if (page->copy) thrashing_note_fetch(page, is_sequential);
  transfer_load(page);
}

// `ahead` is as `sweeps_note` returns it.
static void read_ahead(const struct page *from, int ahead) {
  int step = ahead < 0 ? -1 : 1;
  loops_evict_behind(from, step);
  for (int at = step; at != ahead + step; at += step) {
    struct page *page = page_at(from->address + (uintptr_t)at * PAGE_BYTES);
    if (!page || page->state == PAGE_UNPAGED) return;
    if (page->state != PAGE_ABSENT) continue;
    // A page of zeros is not loaded ahead, but its room is made now, while the program runs.
    make_room(1);
    if (window_is_full()) return;
    if (page->copy) load(page, true);
  }
}

// The fault is stale, or is a first write, or the program dropped the frame with a direct system call.
static void on_fault_in_resident(struct page *page, struct fault fault) {
  if (fault.is_write && page->state == PAGE_CLEAN) transfer_make_dirty(page);
  if (frames_fill_hole(fault.address)) transfer_make_dirty(page);
  uffd_wake(page_span(page));
}

void residency_on_fault(struct fault fault) {
  struct span place = span_at(fault.address, 1);
  if (regions_bytes_in(place) == 0) {
    frames_fill_hole(fault.address);
    uffd_wake(span_widened(place, config.frame_bytes));
    return;
  }
  struct page *page = page_at(fault.address);
  if (page->state == PAGE_CLEAN || page->state == PAGE_DIRTY) {
    on_fault_in_resident(page, fault);
    return;
  }
  transfer_await(page, fault.is_write ? ACCESS_WRITE : ACCESS_READ);
  int most_pages = (int)config_share_of_resident(MAX_READ_AHEAD_PAGES);
  int ahead = sweeps_note((intptr_t)(page->address / PAGE_BYTES), most_pages);
  if (page->state == PAGE_ABSENT) {
    make_room(1);
    load(page, ahead != 0);
  }
  if (ahead != 0) read_ahead(page, ahead);
}

void residency_claim(struct page *page) {
  transfer_finish(page);
  if (page->state == PAGE_ABSENT) {
    transfer_await(page, ACCESS_WRITE);
    transfer_load(page);
    transfer_finish(page);
  }
  transfer_make_dirty(page);
}

void residency_trim(void) {
  make_room(0);
}

// Uses only the write slots that faults leave free, and pauses as soon as a page still cannot be evicted.
int residency_retry_stranded(void) {
  while (whereabouts.stranded.oldest && may_store()) {
    if (is_frozen || transfer_is_paused() || now_ms() < next_retry_ms) break;
    struct page *page = whereabouts.stranded.oldest;
    transfer_store(page);
    if (page->state == PAGE_DIRTY) next_retry_ms = now_ms() + STRANDED_RETRY_MS;
  }
  return whereabouts.stranded.oldest ? STRANDED_RETRY_MS : -1;
}

void residency_freeze(void) {
  is_frozen = true;
  while (whereabouts.storing.length > 0) node_await();
}

void residency_thaw(void) {
  is_frozen = false;
}
