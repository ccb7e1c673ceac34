// Changes to which memory is paged. They run on the pager's thread, so no eviction can come between the
// kernel's change and the tables'. Spans are whole frames. Those that return an int return 0 or an errno.
#pragma once

#include "span.h"

// Starts paging a fresh anonymous mapping.
int layout_adopt(struct span span);
// Stops paging what another mapping has replaced.
void layout_forget(struct span span);
// Brings a span's pages in and leaves them to the kernel, for good.
int layout_disown(struct span span);

// As munmap, and as madvise with advice that leaves zeros.
int layout_unmap(struct span span);
int layout_discard(struct span span, int advice);

// Whether `layout_grow` can take a span: it is all paged, and shares no page with other paged memory.
bool layout_is_detached(struct span span);
// As mremap to a larger size. `to` is the same place, or else a reservation with the same offset in its page.
// Pages that are in the pool stay there.
int layout_grow(struct span from, struct span to);

// Whether a fork's child gets the regions. One that the hooks did not see must not: it would read zeros.
void layout_set_inherited(bool is_inherited);
// In a fork's child, whose regions the kernel has stopped watching.
void layout_resume(void);
