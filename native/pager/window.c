#include "window.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "bounds.h"
#include "config.h"
#include "real.h"

static struct window {
  int fd;
  char *memory;
  size_t usable, allocated;  // Slots get their RAM in order, when they are first needed.
  char *spares[MAX_WINDOW_SLOTS];
  size_t spare_count;
} window;

size_t window_slots(void) {
  size_t slots = config_share_of_resident(MAX_WINDOW_SLOTS);
  return slots < MIN_WINDOW_SLOTS ? MIN_WINDOW_SLOTS : slots;
}

// In another PID namespace the path may lead to an unrelated file, so it is checked before it is opened.
static int open_checked(const struct shared_file *file) {
  int handle = open(file->path, O_PATH | O_CLOEXEC);
  if (handle < 0) return -1;
  struct stat found;
  bool is_right = fstat(handle, &found) == 0 && found.st_dev == file->device && found.st_ino == file->inode &&
                  (size_t)found.st_size == window_slots() * PAGE_BYTES;
  char path[64];
  snprintf(path, sizeof path, "/proc/thread-self/fd/%d", handle);
  int fd = is_right ? open(path, O_RDWR | O_CLOEXEC) : -1;
  close(handle);
  return fd;
}

void window_open(const struct shared_file *file) {
  window = (struct window){.fd = open_checked(file)};
  if (window.fd < 0) return;
  size_t bytes = window_slots() * PAGE_BYTES;
  char *memory = REAL(mmap)(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, window.fd, 0);
  if (memory == MAP_FAILED) {
    close(window.fd);
    return;
  }
  REAL(madvise)(memory, bytes, MADV_DONTFORK);
  window.memory = memory;
  window.usable = window_slots();
}

void window_close(void) {
  window.usable = 0;
}

bool window_is_full(void) {
  return window.usable > 0 && window.spare_count == 0 && window.allocated == window.usable;
}

char *window_take(void) {
  if (window.usable == 0 || window_is_full()) return NULL;
  if (window.spare_count > 0) return window.spares[--window.spare_count];
  // If the file system were full, touching a slot that has no RAM yet would raise SIGBUS.
  if (fallocate(window.fd, 0, (off_t)(window.allocated * PAGE_BYTES), PAGE_BYTES) == 0)
    return window.memory + window.allocated++ * PAGE_BYTES;
  window.usable = window.allocated;
  return NULL;
}

void window_give_back(char *slot) {
  window.spares[window.spare_count++] = slot;
}

bool window_holds(const char *bytes) {
  return window.memory && (uintptr_t)bytes - (uintptr_t)window.memory < window.allocated * PAGE_BYTES;
}

size_t window_number_of(const char *slot) {
  return (size_t)(slot - window.memory) / PAGE_BYTES;
}
