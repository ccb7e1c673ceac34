#include "real.h"

#include <dlfcn.h>

struct real_functions real_functions;

// Before glibc 2.34, dlsym calls calloc, and tolerates its failure.
static void *no_memory_yet(size_t count, size_t bytes) {
  (void)count, (void)bytes;
  return NULL;
}

void real_resolve(void) {
  if (!real_functions.calloc) real_functions.calloc = no_memory_yet;
#define RESOLVE(name) real_functions.name = dlsym(RTLD_NEXT, #name);
  REAL_FUNCTIONS(RESOLVE)
}

void *map_private(size_t bytes) {
  void *memory = REAL(mmap)(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return NULL;
  REAL(madvise)(memory, bytes, MADV_NOHUGEPAGE);
  return memory;
}
