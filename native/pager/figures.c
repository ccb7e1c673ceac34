#include "figures.h"

#include <string.h>
#include <unistd.h>

#include "clock.h"
#include "config.h"
#include "node.h"
#include "regions.h"
#include "say.h"
#include "transfer.h"

struct figures figures;

static struct usage { size_t regions, mapped_bytes, resident_bytes; } reported;
static int64_t next_report_ms;

static struct usage usage_now(void) {
  size_t pages = whereabouts.resident.length + whereabouts.stranded.length + whereabouts.storing.length;
  return (struct usage){regions_count(), regions_bytes(), pages * PAGE_BYTES};
}

static void report(struct usage usage) {
  struct request request;
  request_begin(&request, "PagerReport", 0);
  request_number(&request, "pid", (uint64_t)getpid());
  request_text(&request, "program", program_name());
  request_number(&request, "regions", usage.regions);
  request_number(&request, "mapped_bytes", usage.mapped_bytes);
  request_number(&request, "resident_bytes", usage.resident_bytes);
  node_send(&request, NULL, 0);
}

int figures_update(void) {
  struct usage usage = usage_now();
  if (usage.mapped_bytes > figures.peak_mapped_bytes) figures.peak_mapped_bytes = usage.mapped_bytes;
  if (usage.resident_bytes > figures.peak_resident_bytes) figures.peak_resident_bytes = usage.resident_bytes;
  if (memcmp(&usage, &reported, sizeof usage) == 0) return -1;
  if (now_ms() >= next_report_ms) {
    report(reported = usage);
    next_report_ms = now_ms() + REPORT_MS;
  }
  return REPORT_MS;
}

void figures_reset(void) {
  memset(&figures, 0, sizeof figures);
  reported = (struct usage){0};
}

static size_t mib(size_t bytes) {
  return (bytes + MIB - 1) / MIB;
}

void figures_summarize(int fd) {
  if (figures.allocations + figures.pages_in + figures.pages_out > 0) {
    say_to(
        fd,
        "%zu large allocation%s, %zu MiB at the peak with %zu MiB resident; %zu MiB paged out, %zu MiB in.",
        figures.allocations, figures.allocations == 1 ? "" : "s", mib(figures.peak_mapped_bytes),
        mib(figures.peak_resident_bytes), mib(figures.pages_out * PAGE_BYTES),
        mib(figures.pages_in * PAGE_BYTES));
  } else if (getpid() == config.first_pid) {
    say_to(fd, "This process paged nothing.");
  }
}
