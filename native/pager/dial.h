// Opens a connection to the node. The node keeps a process's pages for as long as its connection is open.
#pragma once

#include <stdint.h>

struct line {
  int fd;  // -1 if there is none, and then `problem` says why.
  uint64_t pager_id;
  char problem[512];
};

// Given the `pager_id` of another line, the new one starts with a share in all of that one's pages.
void dial(struct line *line, uint64_t parent_id);
