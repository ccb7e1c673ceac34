// Puts a page's bytes into the program's memory and takes them out, while the program's threads run.
// Only the frames that lie in a region are touched: the rest of a page may be someone else's.
#pragma once

#include "pages.h"

bool frames_start(void);

// `bytes` is one page, or NULL for zeros. Frames already present keep their bytes, and the result is false.
bool frames_fill(const struct page *page, const char *bytes, bool is_protected);
// Fills one frame with zeros if it is missing, and returns whether it was missing.
bool frames_fill_hole(uintptr_t address);
// Returns false if part of the page was unmapped without the hooks, and may now belong to another mapping.
bool frames_protect(const struct page *page, bool is_protected);

// Frees a clean page's RAM.
void frames_drop(const struct page *page);

// Moves a dirty page into a staging buffer, so that any write either is in that buffer or waits for the page
// to return. Returns NULL and leaves the page unchanged if it cannot be evicted. At most MAX_STORING_PAGES
// buffers may be in use.
char *frames_take(const struct page *page);
void frames_recycle(char *staged);
