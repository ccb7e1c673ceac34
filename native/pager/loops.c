#include "loops.h"

#include "transfer.h"

// Time is counted in loads.
static uint64_t now, paused_until;

void loops_note_load(struct page *page, size_t budget) {
  // A page that returns this soon would still be resident if the oldest had been evicted.
  if (page->copy && now - page->loaded_at < budget / 2) paused_until = now + LOOP_PAUSE_BUDGETS * budget;
  page->is_looping = page->copy && now - page->loaded_at >= budget;
  page->loaded_at = ++now;
}

void loops_evict_behind(const struct page *reached, int step) {
  if (now < paused_until) return;
  // The pages that were read ahead may all have been passed with no fault.
  for (int behind = KEPT_BEHIND_PAGES + 1; behind <= KEPT_BEHIND_PAGES + 1 + MAX_READ_AHEAD_PAGES; behind++) {
    struct page *page = page_at(reached->address - (uintptr_t)(behind * step) * PAGE_BYTES);
    if (!page || !page->is_looping || page->queue != &whereabouts.resident) return;
    page->is_looping = false;
    page_make_oldest(page);
  }
}
