// Detects pages that a program sweeps in a loop that does not fit. Evicting the oldest page would then evict
// every page before its next use. Evicting those that the sweep has just passed keeps the others resident.
#pragma once

#include "pages.h"

// Call it before each load. `budget` is the number of pages that fit.
void loops_note_load(struct page *page, size_t budget);
// Makes the looping pages behind a sweep the first to be evicted. `step` is 1 if it goes up, and else -1.
void loops_evict_behind(const struct page *reached, int step);
