// Changes to which memory is paged. They run on the pager's thread, so no eviction can come between the
// kernel's change and the tables'. Spans are whole frames. Those that return an int return 0 or an errno.
#pragma once

#include "span.h"

// Starts paging a fresh anonymous mapping.
int layout_adopt(struct span span);
// Stops paging what another mapping has replaced.
void layout_forget(struct span span);
// Loads a span's pages and stops paging it permanently.
int layout_disown(struct span span);

// Like munmap, and like madvise with advice that zeroes the memory.
int layout_unmap(struct span span);
int layout_discard(struct span span, int advice);

// Whether `layout_grow` can take a span: it is all paged, and shares no page with other paged memory.
bool layout_is_detached(struct span span);
// Like mremap to a larger size. `to` is either the same address or a reservation with the same offset in its
// page. Pages that are in the pool stay there.
int layout_grow(struct span from, struct span to);

// Sets whether a forked child inherits the regions. After a fork that bypassed the hooks, it would read
// zeros.
void layout_set_inherited(bool is_inherited);
// Registers the regions again in a forked child, where the kernel has unregistered them.
void layout_resume(void);
