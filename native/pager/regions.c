#include "regions.h"

#include <string.h>

#include "bounds.h"

static struct span regions[MAX_REGIONS];
static size_t count, total_bytes;

size_t regions_count(void) {
  return count;
}

size_t regions_bytes(void) {
  return total_bytes;
}

static size_t first_ending_after(uintptr_t address) {
  size_t low = 0, high = count;
  while (low < high) {
    size_t middle = (low + high) / 2;
    if (regions[middle].end > address)
      high = middle;
    else
      low = middle + 1;
  }
  return low;
}

void regions_add(struct span span) {
  if (span_is_empty(span)) return;
  size_t at = first_ending_after(span.start);
  memmove(&regions[at + 1], &regions[at], (count++ - at) * sizeof *regions);
  regions[at] = span;
  total_bytes += span_bytes(span);
}

static struct span remove_at(size_t at) {
  struct span region = regions[at];
  memmove(&regions[at], &regions[at + 1], (--count - at) * sizeof *regions);
  total_bytes -= span_bytes(region);
  return region;
}

void regions_cut(struct span span) {
  FOR_EACH_PIECE (piece, span) {
    struct span region = remove_at(first_ending_after(piece.start));
    regions_add((struct span){region.start, piece.start});
    regions_add((struct span){piece.end, region.end});
  }
}

void regions_extend(struct span span) {
  size_t at = first_ending_after(span.start);
  if (at > 0 && regions[at - 1].end == span.start) span.start = remove_at(at - 1).start;
  regions_add(span);
}

struct span regions_first_piece(struct span within) {
  size_t at = first_ending_after(within.start);
  return at < count ? span_overlap(regions[at], within) : (struct span){0, 0};
}

size_t regions_bytes_in(struct span within) {
  size_t bytes = 0;
  FOR_EACH_PIECE (piece, within) bytes += span_bytes(piece);
  return bytes;
}
