// The calls on this process's userfaultfd. Spans are whole frames.
#pragma once

#include "span.h"
#include "uffd-open.h"

// All false until `uffd_start`.
extern struct uffd_powers uffd_powers __attribute__((visibility("hidden")));

struct fault {
  uintptr_t address;
  bool is_write;
};

// Returns the descriptor to poll, or -1 with errno set.
int uffd_start(void);
// Returns false if no thread is waiting.
bool uffd_next_fault(struct fault *fault);

// From now on, a thread that touches a missing or write-protected frame here waits.
bool uffd_watch(struct span span);
// Registers a span as a destination for `uffd_move`. Touching it does not block.
bool uffd_receive_in(struct span span);
void uffd_unwatch(struct span span);
void uffd_wake(struct span span);

// Returns false if some of the span is not watched. Lifting the protection wakes those who wait.
bool uffd_protect(struct span span, bool is_protected);

// Gives each missing frame its bytes, and wakes nobody. Returns false if any frame was there already.
bool uffd_fill(struct span span, const char *bytes, bool is_protected);

// Moves the frames to `to` atomically. Returns where it stopped, with errno set if that is early.
uintptr_t uffd_move(struct span span, char *to);
