// Usage: direct FILE
// Reads a file with O_DIRECT, whose bytes arrive with no fault, while another thread forces evictions.
#include "check.h"

#define BYTES (24 * MIB)

static atomic_bool is_over;

static void *press(void *unused) {
  while (!is_over) evict_all();
  return unused;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  char *model = filled(mmap(NULL, BYTES, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0), BYTES, 3);
  int fd = open(argv[1], O_RDWR | O_CREAT | O_DIRECT, 0600);
  CHECK(fd >= 0 && write(fd, model, BYTES) == BYTES);
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, press, NULL) == 0);
  char *buffer = aligned_alloc(FRAME, BYTES);
  CHECK(pread(fd, buffer, BYTES, 0) == BYTES);
  is_over = true;
  CHECK(memcmp(buffer, model, BYTES) == 0);
}
