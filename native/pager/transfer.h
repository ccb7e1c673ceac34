// Carries pages to the pool and back, and keeps each in the queue for where it is.
#pragma once

#include "dial.h"
#include "pages.h"

struct whereabouts {
  struct queue resident;  // Clean and dirty pages, in the order in which they came or were first written.
  struct queue stranded;  // Dirty pages that the pool refused, or that the kernel would not give up.
  struct queue loading, storing;
};

extern struct whereabouts whereabouts __attribute__((visibility("hidden")));

void transfer_start(const struct line *line);

// Begins to bring an absent page in. If it is lost, and a thread awaits it, the process ends.
void transfer_load(struct page *page);
// Begins to send a dirty page away, or strands it. Fewer than MAX_STORING_PAGES may be storing.
void transfer_store(struct page *page);
// Whether the pool has refused a page so lately that there is no use in offering another.
bool transfer_is_paused(void);
// Returns once the page is neither loading nor storing.
void transfer_finish(const struct page *page);

// Lets the program write to a page that is here.
void transfer_make_dirty(struct page *page);
// Frees what the pool has of a page, and leaves it in this state. Its frames are the caller's to see to.
void transfer_forget(struct page *page, enum page_state state);
