// A program with an allocator of its own, which takes one large mapping.
#include "check.h"

#define ARENA_BYTES (16 * MIB)

void *malloc(size_t bytes) {
  static char *next;
  if (!next) next = mapped(ARENA_BYTES);
  next += (bytes + 15) / 16 * 16;
  return next - (bytes + 15) / 16 * 16;
}

void free(void *pointer) {
  (void)pointer;
}

int main(void) {
  return holds(filled(malloc(12 * MIB), 12 * MIB, 1), 0, 12 * MIB, 1) ? 0 : 1;
}
