// Decides which pages are in local RAM: those that threads wait for, and recent ones up to the budget.
#pragma once

#include "pages.h"
#include "uffd.h"

void residency_on_fault(struct fault fault);

// Brings a page in to be changed, and returns when it is dirty. It evicts nothing.
void residency_claim(struct page *page);
// Evicts what is over the budget.
void residency_trim(void);
// Retries failed evictions. Returns the delay until the next call, or -1 if none remains.
int residency_retry_stranded(void);

// While frozen, pages are loaded but not evicted. Freezing waits for the evictions in progress.
void residency_freeze(void);
void residency_thaw(void);
