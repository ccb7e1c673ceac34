// Warns once when the program spends most of its time waiting for pages that it has had before.
#pragma once

#include "pages.h"

// A thread begins to wait for a page that nobody was waiting for, or that page has arrived.
void thrashing_note_wait(void);
void thrashing_note_wake(void);
// Call it when a page is requested from the pool. A fetch is sequential if it belongs to a sweep.
void thrashing_note_fetch(struct page *page, bool is_sequential);

// Forgets the waits in a newly forked child. It does not repeat a warning that its parent gave.
void thrashing_reset(void);
