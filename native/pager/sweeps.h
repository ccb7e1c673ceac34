// Notices faults that walk through memory, upwards or downwards, and says how far to read ahead of them.
#pragma once

#include <stdint.h>

// Takes the number of a page that a thread has had to wait for. Returns how many pages above it will be
// wanted soon, or if that is negative, how many below it.
int sweeps_note(intptr_t page, int most_pages);
