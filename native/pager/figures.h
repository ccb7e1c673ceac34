// Paging statistics, for `memcli stats` while the process runs and for `--verbose` when it ends.
#pragma once

#include <stddef.h>

struct figures {
  _Atomic size_t allocations, pages_in, pages_out, refusals;
  _Atomic size_t peak_mapped_bytes, peak_resident_bytes;
};

extern struct figures figures __attribute__((visibility("hidden")));

// Records the peaks and reports changes to the node. Returns the delay until the next call, or -1 if there is
// nothing left to report.
int figures_update(void);
// Resets the statistics in a newly forked child.
void figures_reset(void);
void figures_summarize(int fd);
