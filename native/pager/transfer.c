#include "transfer.h"

#include <string.h>

#include "clock.h"
#include "figures.h"
#include "frames.h"
#include "node.h"
#include "say.h"
#include "thrashing.h"
#include "uffd.h"
#include "window.h"

struct whereabouts whereabouts;
static uint64_t last_copy;
static int64_t paused_until_ms;

static void set_state(struct page *page, enum page_state state, struct queue *queue) {
  page->state = state;
  page_enqueue(page, queue);
}

// The state changes first, because a fork may come between two steps and the child must not see it as clean.
void transfer_make_dirty(struct page *page) {
  set_state(page, PAGE_DIRTY, &whereabouts.resident);
  frames_protect(page, false);
}

static void put_back(struct page *page, const char *bytes, bool is_dirty) {
  if (frames_fill(page, bytes, !is_dirty) && !is_dirty)
    set_state(page, PAGE_CLEAN, &whereabouts.resident);
  else
    transfer_make_dirty(page);
  uffd_wake(page_span(page));
  if (page->awaited) thrashing_note_wake();
  page->awaited = ACCESS_NONE;
}

static void unstage(struct page *page) {
  if (window_holds(page->staged))
    window_give_back(page->staged);
  else if (page->staged)
    frames_recycle(page->staged);
  page->staged = NULL;
}

static void on_loaded(struct page *page, const char *bytes) {
  figures.pages_in++;
  put_back(page, bytes, page->awaited == ACCESS_WRITE);
  unstage(page);
}

static void on_not_loaded(struct page *page, const char *problem) {
  if (page->awaited) die("error: A page of its memory is lost, so the program was ended. %s", problem);
  set_state(page, PAGE_ABSENT, NULL);  // It was only read ahead, and may never be wanted.
  unstage(page);
}

static void on_stored(struct page *page) {
  figures.pages_out++;
  if (page->awaited)
    put_back(page, page->staged, page->awaited == ACCESS_WRITE);
  else
    set_state(page, PAGE_ABSENT, NULL);
  unstage(page);
}

static void on_not_stored(struct page *page, const char *problem) {
  if (figures.refusals++ == 0)
    say("warning: Pages stay in this machine's RAM, beyond --resident. %s", problem);
  paused_until_ms = now_ms() + REFUSAL_PAUSE_MS;
  put_back(page, page->staged, true);
  page_enqueue(page, &whereabouts.stranded);
  unstage(page);
}

static void on_reply(const struct reply *reply) {
  struct page *page = page_at(reply->rid * PAGE_BYTES);
  if (page && page->state == PAGE_STORING) {
    reply->is_error ? on_not_stored(page, reply->problem) : on_stored(page);
  } else if (page && page->state == PAGE_LOADING) {
    const char *bytes = reply->data_bytes == PAGE_BYTES ? reply->data : page->staged;
    bytes && !reply->is_error ? on_loaded(page, bytes) : on_not_loaded(page, reply->problem);
  }
}

static void on_lost(const char *problem) {
  window_close();
  while (whereabouts.loading.oldest) on_not_loaded(whereabouts.loading.oldest, problem);
  while (whereabouts.storing.oldest) on_not_stored(whereabouts.storing.oldest, problem);
}

void transfer_start(const struct line *line) {
  whereabouts = (struct whereabouts){0};
  thrashing_reset();
  window_open(&line->window);
  node_attach(line, (struct node_listener){on_reply, on_lost});
}

// A page has at most one request in flight, so its address in pages serves as the `rid`.
static void ask(const char *command, uint64_t rid, uint64_t copy, const char *staged) {
  struct request request;
  request_begin(&request, command, rid);
  request_number(&request, "page", copy);
  const char *data = window_holds(staged) ? NULL : staged;
  if (window_holds(staged)) request_number(&request, "slot", window_number_of(staged));
  if (data) request_data(&request, PAGE_BYTES);
  node_send(&request, data, data ? PAGE_BYTES : 0);
}

void transfer_await(struct page *page, enum access access) {
  if (!page->awaited) thrashing_note_wait();
  if (page->awaited != ACCESS_WRITE) page->awaited = access;
}

void transfer_load(struct page *page) {
  set_state(page, PAGE_LOADING, &whereabouts.loading);
  page->staged = page->copy ? window_take() : NULL;
  if (page->copy)
    ask("PageIn", page->address / PAGE_BYTES, page->copy, page->staged);
  else
    put_back(page, NULL, page->awaited == ACCESS_WRITE);
}

static bool is_all_zeros(const char *bytes) {
  return bytes[0] == 0 && memcmp(bytes, bytes + 1, PAGE_BYTES - 1) == 0;
}

static void move_to_window(struct page *page) {
  char *slot = window_take();
  if (!slot) return;
  memcpy(slot, page->staged, PAGE_BYTES);
  unstage(page);
  page->staged = slot;
}

void transfer_store(struct page *page) {
  page->staged = transfer_is_paused() ? NULL : frames_take(page);
  if (!page->staged) {
    page_enqueue(page, &whereabouts.stranded);
  } else if (is_all_zeros(page->staged)) {
    unstage(page);
    transfer_forget(page, PAGE_ABSENT);
  } else {
    if (!page->copy) page->copy = ++last_copy;
    move_to_window(page);
    set_state(page, PAGE_STORING, &whereabouts.storing);
    ask("PageOut", page->address / PAGE_BYTES, page->copy, page->staged);
  }
}

bool transfer_is_paused(void) {
  return now_ms() < paused_until_ms;
}

void transfer_finish(const struct page *page) {
  while (page->state == PAGE_LOADING || page->state == PAGE_STORING) node_await();
}

void transfer_forget(struct page *page, enum page_state state) {
  transfer_finish(page);
  set_state(page, state, NULL);
  if (page->copy) ask("PageFree", 0, page->copy, NULL);
  page->copy = 0;
}
