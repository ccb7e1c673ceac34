// What the hooks ask of the pager, from the program's threads. Lengths are whole frames.
#pragma once

#include "span.h"

// Maps fresh anonymous memory that starts on a page, or on `alignment` if that is more. NULL if there is no
// room.
void *mapping_reserve(size_t bytes, size_t alignment, int protection);
// Starts paging memory from `mapping_reserve`. If it returns false, the memory still works, but stays local.
bool mapping_adopt(struct span span);

// These behave like the system calls, but return 0 or an errno.
int mapping_unmap(struct span span);
int mapping_discard(struct span span, int advice);
// Sets `span` to the new place. ENOTSUP means that the span cannot grow while it is paged.
int mapping_grow(struct span *span, size_t bytes, bool may_move);

// Loads a span into local RAM and stops paging it permanently.
int mapping_disown(struct span span);

// Call these two around a mapping over paged memory. The second takes the span that was replaced, if any.
void mapping_begin_replacing(void);
void mapping_end_replacing(struct span replaced);
