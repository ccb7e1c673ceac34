// A range of addresses.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct span {
  uintptr_t start, end;
};

static inline struct span span_at(uintptr_t start, size_t bytes) {
  return (struct span){start, start + bytes};
}

static inline size_t span_bytes(struct span span) {
  return span.end - span.start;
}

static inline bool span_is_empty(struct span span) {
  return span.start >= span.end;
}

static inline struct span span_overlap(struct span a, struct span b) {
  return (struct span){a.start > b.start ? a.start : b.start, a.end < b.end ? a.end : b.end};
}

// In these two, `unit` is a power of two.
static inline uintptr_t round_down(uintptr_t number, size_t unit) {
  return number & ~(unit - 1);
}

static inline uintptr_t round_up(uintptr_t number, size_t unit) {
  return round_down(number + unit - 1, unit);
}

// The whole units that a span touches.
static inline struct span span_widened(struct span span, size_t unit) {
  return (struct span){round_down(span.start, unit), round_up(span.end, unit)};
}
