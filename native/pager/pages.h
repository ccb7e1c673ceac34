// What is known of each page, found by its address. Any thread may look, and only the pager's changes a
// state.
//
//   ABSENT --fault--> LOADING --> CLEAN --write--> DIRTY --evict--> STORING --> ABSENT
//      ^                            |                ^                 |
//      +-----------evict------------+                +-----refused-----+
#pragma once

#include <stdatomic.h>

#include "bounds.h"
#include "span.h"

enum page_state {
  PAGE_UNPAGED,  // No region touches it.
  PAGE_ABSENT,   // Its bytes are those of `copy`, or zeros if it has none.
  PAGE_LOADING,
  PAGE_CLEAN,  // Resident, write-protected, and unchanged since it was loaded.
  PAGE_DIRTY,  // Resident, with no copy in the pool.
  PAGE_STORING,
};

enum access { ACCESS_NONE, ACCESS_READ, ACCESS_WRITE };

struct page {
  _Atomic enum page_state state;
  enum access awaited;  // What threads wait to do, while it is loading or storing.
  uintptr_t address;
  uint64_t copy;       // The node's number for it, or 0.
  size_t block_bytes;  // If a block from malloc starts here, its size.
  char *staged;  // Its slot or staging buffer, while it is storing. Its slot or NULL, while it is loading.
  uint64_t loaded_at;  // These two belong to loops.c.
  bool is_looping;
  uint64_t fetched_in;  // The episode of thrashing.c in which it was last fetched.
  struct queue *queue;
  struct page *older, *newer;
};

struct queue {
  struct page *oldest, *newest;
  size_t length;
};

// Allocates the entries for a span. They are never freed, so lookups need no lock.
bool pages_reserve(struct span span);
// NULL if the address has no entry.
struct page *page_at(uintptr_t address);
// The first page that `within` touches and that is not PAGE_UNPAGED, or NULL.
struct page *pages_first(struct span within);

#define FOR_EACH_PAGE(name, within)                   \
  for (struct page *name = pages_first(within); name; \
       name = pages_first((struct span){name->address + PAGE_BYTES, (within).end}))

static inline struct span page_span(const struct page *page) {
  return span_at(page->address, PAGE_BYTES);
}

// Takes the page out of its queue, and makes it the newest of this one, if one is given.
void page_enqueue(struct page *page, struct queue *queue);
// Makes the page the oldest of the queue that it is in.
void page_make_oldest(struct page *page);
