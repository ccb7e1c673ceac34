// Detects sequential access (a `sweep`), upwards or downwards, and says how far to read ahead.
#pragma once

#include <stdint.h>

// Takes the number of a page that a thread had to wait for. Returns how many pages above it to read ahead or,
// if negative, how many below it.
int sweeps_note(intptr_t page, int most_pages);
