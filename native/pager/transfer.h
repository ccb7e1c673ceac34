// Moves pages to the pool and back, and keeps each page in the queue for its state.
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

// Records that a thread waits for a page that is not resident, and what it waits to do.
void transfer_await(struct page *page, enum access access);
// Begins to bring an absent page in. If it is lost, and a thread awaits it, the process ends.
void transfer_load(struct page *page);
// Begins to write a dirty page to the pool, or strands it. Fewer than MAX_STORING_PAGES may be storing.
void transfer_store(struct page *page);
// Whether the pool rejected a page within the last REFUSAL_PAUSE_MS.
bool transfer_is_paused(void);
// Returns once the page is neither loading nor storing.
void transfer_finish(const struct page *page);

// Lets the program write to a resident page.
void transfer_make_dirty(struct page *page);
// Frees the page's copy in the pool, and sets its state. The caller deals with its frames.
void transfer_forget(struct page *page, enum page_state state);
