#include "config.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bounds.h"
#include "say.h"

// The format version of MEMCLOUD_PAGING, which src/cli/memcli/paging/environment.ts writes.
#define FORMAT_VERSION "1"

struct config config = {.threshold_bytes = SIZE_MAX};

bool config_read(void) {
  const char *text = getenv("MEMCLOUD_PAGING");
  if (!text) return false;
  struct config given = {.frame_bytes = (size_t)sysconf(_SC_PAGESIZE)};
  int is_verbose = 0, socket_at = 0;
  sscanf(text,
         FORMAT_VERSION " threshold=%zu resident=%zu capacity=%zu replicas=%u verbose=%d pid=%d socket=%n",
         &given.threshold_bytes, &given.resident_bytes, &given.capacity_bytes, &given.replicas, &is_verbose,
         &given.first_pid, &socket_at);
  if (socket_at == 0 || strlen(text + socket_at) >= sizeof given.socket) {
    say("warning: MEMCLOUD_PAGING is not as `memcli run` sets it, so nothing is paged.");
    return false;
  }
  given.is_verbose = is_verbose;
  strcpy(given.socket, text + socket_at);
  config = given;
  return true;
}

size_t config_share_of_resident(size_t most_pages) {
  size_t pages = config.resident_bytes / PAGE_BYTES / 8;
  return pages < 1 ? 1 : pages < most_pages ? pages : most_pages;
}
