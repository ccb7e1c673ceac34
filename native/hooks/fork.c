// A forked child inherits the resident pages from the kernel, and the node lets it share the pooled ones.
//
// The pager keeps serving faults during a fork, because fork() takes locks that a thread may hold while it
// waits for a page. It only stops evicting, so that the pooled pages do not change between being shared and
// the fork.
#include <errno.h>

#include "hooks.h"
#include "pager/layout.h"
#include "pager/node.h"
#include "pager/pager.h"
#include "pager/real.h"
#include "pager/residency.h"

static bool is_sharing;
// The child's connection is opened before the fork, so that the pages outlive a parent that exits at once.
static struct line childs_line;

static int freeze(const struct job *job) {
  (void)job;
  residency_freeze();
  layout_set_inherited(true);
  childs_line = *node_line();
  return 0;
}

static int thaw(const struct job *job) {
  (void)job;
  layout_set_inherited(false);
  residency_thaw();
  return 0;
}

static void before_fork(void) {
  pager_lock();
  is_sharing = pager_is_running();
  if (!is_sharing) return;
  pager_run_locked((struct job){.work = freeze});
  if (childs_line.fd >= 0) dial(&childs_line, childs_line.pager_id);
}

static void in_parent(void) {
  int errno_of_fork = errno;
  if (is_sharing) {
    if (childs_line.fd >= 0) close(childs_line.fd);
    pager_run_locked((struct job){.work = thaw});
  }
  pager_unlock();
  errno = errno_of_fork;
}

static void in_child(void) {
  if (is_sharing) pager_resume(&childs_line);
  pager_unlock();
}

void fork_register(void) {
  static bool is_registered;
  if (is_registered) return;
  is_registered = true;
  REAL(__register_atfork)(before_fork, in_parent, in_child, NULL);
}

// Other fork handlers may touch paged memory. The first handler registered runs last before a fork and first
// after it, so ours are registered ahead of all others, even those of a library that is initialized earlier.
HOOK int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *library) {
  fork_register();
  return REAL(__register_atfork)(prepare, parent, child, library);
}
