#include "pages.h"

#include "real.h"

// A two-level table, like a processor's page table. A leaf takes RAM only where it is used.
#define LEAF_PAGES ((size_t)1 << 14)
#define LEAF_BYTES (LEAF_PAGES * PAGE_BYTES)
#define ADDRESS_END ((uintptr_t)1 << ADDRESS_BITS)

static struct page *_Atomic leaves[ADDRESS_END / LEAF_BYTES];

struct page *page_at(uintptr_t address) {
  struct page *leaf = address < ADDRESS_END ? leaves[address / LEAF_BYTES] : NULL;
  return leaf ? &leaf[address / PAGE_BYTES % LEAF_PAGES] : NULL;
}

bool pages_reserve(struct span span) {
  if (span.end > ADDRESS_END) return false;
  for (uintptr_t at = round_down(span.start, PAGE_BYTES); at < span.end; at += PAGE_BYTES) {
    if (!leaves[at / LEAF_BYTES]) leaves[at / LEAF_BYTES] = map_private(LEAF_PAGES * sizeof(struct page));
    struct page *page = page_at(at);
    if (!page) return false;
    page->address = at;
  }
  return true;
}

struct page *pages_first(struct span within) {
  if (span_is_empty(within)) return NULL;
  for (uintptr_t at = round_down(within.start, PAGE_BYTES); at < within.end && at < ADDRESS_END;) {
    struct page *page = page_at(at);
    if (page && page->state != PAGE_UNPAGED) return page;
    at = page ? at + PAGE_BYTES : round_up(at + 1, LEAF_BYTES);
  }
  return NULL;
}

void page_enqueue(struct page *page, struct queue *queue) {
  if (page->queue) {
    *(page->older ? &page->older->newer : &page->queue->oldest) = page->newer;
    *(page->newer ? &page->newer->older : &page->queue->newest) = page->older;
    page->queue->length--;
  }
  page->queue = queue;
  if (!queue) return;
  page->older = queue->newest;
  page->newer = NULL;
  *(queue->newest ? &queue->newest->newer : &queue->oldest) = page;
  queue->newest = page;
  queue->length++;
}

void page_make_oldest(struct page *page) {
  struct queue *queue = page->queue;
  page_enqueue(page, NULL);
  page->queue = queue;
  page->older = NULL;
  page->newer = queue->oldest;
  *(queue->oldest ? &queue->oldest->older : &queue->newest) = page;
  queue->oldest = page;
  queue->length++;
}
