// The library's bounds. docs/reference/limits.md lists those that a user can meet.
#pragma once

#include <stddef.h>

#define MIB ((size_t)1 << 20)

// Memory is paged in units of this size, aligned to it. The kernel's own pages are called frames here.
#define PAGE_SHIFT 20
#define PAGE_BYTES ((size_t)1 << PAGE_SHIFT)

#define ADDRESS_BITS 48
#define MAX_REGIONS 65536
#define MAX_REGION_BYTES ((size_t)1 << 40)

// Pages on their way to the pool, and pages that one sequential reader has asked for ahead of its need.
#define MAX_STORING_PAGES 8
#define MAX_READ_AHEAD_PAGES 16
// Sequential readers that are told apart.
#define MAX_SWEEPS 16

// How long no page is offered to the pool after it has refused one.
#define REFUSAL_PAUSE_MS 1000
// How soon a page that could not leave is tried again.
#define STRANDED_RETRY_MS 100
// A node that owes an answer and says nothing for this long is given up.
#define NODE_SILENCE_SECONDS 120
// How often the node hears of the figures that `memcli stats` shows, while they change.
#define REPORT_MS 100

// One piece of a read or write that cannot go straight to paged memory.
#define BOUNCE_BYTES (4 * MIB)
