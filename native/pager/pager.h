// The thread that serves faults. It alone changes the tables, and the program's threads hand it jobs.
#pragma once

#include "dial.h"
#include "span.h"

struct job {
  int (*work)(const struct job *job);
  struct span span, to;
  int advice;
};

// Starts the thread, at the first large allocation. Returns false, after one warning, if nothing can be
// paged.
bool pager_start(void);
// Whether the thread runs in this process, and not only in the parent that it was forked from.
bool pager_is_running(void);
// Whether any of the span may be paged. It takes no lock, and is quick where the answer is no.
bool pager_covers(struct span span);

// The lock is held with signals blocked, so that a handler may call any hook. It leaves errno alone.
void pager_lock(void);
void pager_unlock(void);
// These return the result of the job's `work`. The first needs the lock held, and the second takes it.
int pager_run_locked(struct job job);
int pager_run(struct job job);

// In a forked child, with the lock held: starts a pager thread for the inherited regions on this connection.
void pager_resume(const struct line *line);
