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

// The most pages being written to the pool, and the most that are read ahead for one sequential reader.
#define MAX_STORING_PAGES 8
#define MAX_READ_AHEAD_PAGES 16
// The slots of the memory that is shared with the node. The most must match src/protocol/limits.ts.
#define MIN_WINDOW_SLOTS 2
#define MAX_WINDOW_SLOTS 16
// The most sequential readers that are tracked at once.
#define MAX_SWEEPS 16
// The pages just behind a sweep that are not evicted early, because the program may still look back at them.
#define KEPT_BEHIND_PAGES 2
// Once early eviction has proved wrong, it pauses until this many times the budget has been loaded.
#define LOOP_PAUSE_BUDGETS 8

// How long no page is offered to the pool after it has refused one.
#define REFUSAL_PAUSE_MS 1000
// How soon a failed eviction is retried.
#define STRANDED_RETRY_MS 100
// The node counts as lost if it sends nothing for this long while a request is pending.
#define NODE_SILENCE_SECONDS 120
// How often the statistics for `memcli stats` are sent to the node, while they change.
#define REPORT_MS 100

// The size of the bounce buffer. See hooks/bounce.h.
#define BOUNCE_BYTES (4 * MIB)
