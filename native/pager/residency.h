// Decides which pages are in local RAM: those that threads wait for, and as many recent ones as the budget
// has.
#pragma once

#include "pages.h"
#include "uffd.h"

void residency_on_fault(struct fault fault);

// Brings a page in to be changed, and returns when it is dirty. It evicts nothing.
void residency_claim(struct page *page);
// Evicts what is over the budget.
void residency_trim(void);
// Evicts what could not go before. Returns how soon to call it again, or -1 if there is nothing left.
int residency_retry_stranded(void);

// While frozen, pages come in and none goes out. Freezing waits for those that are on their way out.
void residency_freeze(void);
void residency_thaw(void);
