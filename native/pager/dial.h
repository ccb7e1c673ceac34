// Opens a connection to the node (a `line`). The node keeps a process's pages while its connection is open.
#pragma once

#include <stdint.h>

#include "wire.h"

struct line {
  int fd;  // -1 if there is none, and then `problem` says why.
  uint64_t pager_id;
  struct shared_file window;
  char problem[512];
};

// Given the `pager_id` of another connection, the new one starts out sharing all of that one's pages.
void dial(struct line *line, uint64_t parent_id);
