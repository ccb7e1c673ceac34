// Puts a page's bytes into the program's memory and takes them out, while the program's threads run.
// Only the frames that lie in a region are touched: the rest of a page may be someone else's.
#pragma once

#include "pages.h"

bool frames_start(void);

// `bytes` is a page long, or NULL for zeros. Frames that are there keep their bytes, and then it returns
// false.
bool frames_fill(const struct page *page, const char *bytes, bool is_protected);
// Gives zeros to one frame, if it is missing. Returns whether it was.
bool frames_fill_hole(uintptr_t address);
// Returns false if some of the page was unmapped behind the hooks' back, and so may be another mapping by
// now.
bool frames_protect(const struct page *page, bool is_protected);

// Frees a clean page's RAM.
void frames_drop(const struct page *page);

// Empties a dirty page into a parcel, so that a write either is in the parcel or waits for the page's return.
// Returns NULL, with the page as it was, if it must stay. At most MAX_STORING_PAGES parcels may be out.
char *frames_take(const struct page *page);
void frames_recycle(char *parcel);
