// What this process has paged: for `memcli stats` while it runs, and for `--verbose` when it ends.
#pragma once

#include <stddef.h>

struct figures {
  _Atomic size_t allocations, pages_in, pages_out, refusals;
  _Atomic size_t peak_mapped_bytes, peak_resident_bytes;
};

extern struct figures figures __attribute__((visibility("hidden")));

// Notes the peaks, and tells the node what has changed. Returns how soon to call it again, or -1 if no news
// waits.
int figures_update(void);
// For a process that is a fresh fork.
void figures_reset(void);
void figures_summarize(int fd);
