// The settings from `memcli run`. They are fixed before main() begins.
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct config {
  size_t threshold_bytes;  // SIZE_MAX while nothing is to be paged.
  size_t resident_bytes;
  size_t capacity_bytes;  // The pool's RAM and the machine's together.
  size_t frame_bytes;
  unsigned replicas;
  bool is_verbose;
  pid_t first_pid;  // The process that memcli replaced with exec.
  char socket[PATH_MAX];
};

extern struct config config __attribute__((visibility("hidden")));

// Returns false, and changes nothing, if this process was not started by `memcli run`.
bool config_read(void);

// The most pages that one activity may have in flight: an eighth of --resident, to leave room for others.
size_t config_share_of_resident(size_t most_pages);
