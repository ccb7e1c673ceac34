// The paged address ranges (regions): a sorted list of frame-aligned spans that do not overlap.
#pragma once

#include "span.h"

#define EVERYWHERE ((struct span){0, UINTPTR_MAX})

size_t regions_count(void);
size_t regions_bytes(void);

// The span must overlap no region. The list must have a free slot, as it must for a cut that splits a region.
void regions_add(struct span span);
void regions_cut(struct span span);
// Lengthens the region that ends where `span` starts, or else adds one.
void regions_extend(struct span span);

// The first stretch of `within` that lies in one region. It is empty if there is none.
struct span regions_first_piece(struct span within);
size_t regions_bytes_in(struct span within);

#define FOR_EACH_PIECE(piece, within)                                          \
  for (struct span piece = regions_first_piece(within); !span_is_empty(piece); \
       piece = regions_first_piece((struct span){piece.end, (within).end}))
