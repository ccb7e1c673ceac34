#include "sweeps.h"

#include <stdbool.h>
#include <stdlib.h>

#include "bounds.h"

struct sweep {
  intptr_t page;  // The page of its last fault.
  int direction;  // 1 or -1, or 0 until it has a second fault.
  int ahead;      // The pages beyond `page` that were asked for, and that may therefore pass with no fault.
};

// The most recent comes first.
static struct sweep sweeps[MAX_SWEEPS];

static bool is_continued(const struct sweep *sweep, intptr_t page) {
  if (sweep->direction == 0) return labs(page - sweep->page) <= 1;
  intptr_t step = (page - sweep->page) * sweep->direction;
  return step >= 0 && step <= sweep->ahead + 1;
}

// Random faults often hit two adjacent pages but seldom three, so read-ahead begins with the third.
static struct sweep continued(struct sweep sweep, intptr_t page, int most_pages) {
  if (page == sweep.page) return sweep;
  int ahead = sweep.direction == 0 ? 0 : 2 * sweep.ahead + 1;
  return (struct sweep){page, page > sweep.page ? 1 : -1, ahead < most_pages ? ahead : most_pages};
}

int sweeps_note(intptr_t page, int most_pages) {
  size_t at = 0;
  while (at < MAX_SWEEPS - 1 && !is_continued(&sweeps[at], page)) at++;
  struct sweep sweep = {.page = page};
  if (is_continued(&sweeps[at], page)) sweep = continued(sweeps[at], page, most_pages);
  for (; at > 0; at--) sweeps[at] = sweeps[at - 1];
  sweeps[0] = sweep;
  return sweep.direction * sweep.ahead;
}
