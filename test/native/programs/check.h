// What the test programs share. Each behaves the same with paging and without, and exits 1 if a check fails.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define FRAME ((size_t)getpagesize())
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

#define CHECK(condition)                                                         \
  do {                                                                           \
    if (condition) break;                                                        \
    dprintf(2, "%s:%d: %s (errno %d)\n", __FILE__, __LINE__, #condition, errno); \
    _exit(1);                                                                    \
  } while (0)

static inline uint64_t next_random(uint64_t *state) {
  *state = *state * 6364136223846793005u + 1442695040888963407u;
  return *state >> 24;
}

// No byte is 0, and no two frames are alike.
static inline char pattern(size_t offset, uint64_t seed) {
  return (char)((((offset >> 12) + seed) * 0x9e3779b97f4a7c15u >> (offset % 57)) | 1);
}

static inline char *filled(char *memory, size_t bytes, uint64_t seed) {
  CHECK(memory && memory != MAP_FAILED);
  for (size_t at = 0; at < bytes; at++) memory[at] = pattern(at, seed);
  return memory;
}

static inline bool holds(const char *memory, size_t from, size_t to, uint64_t seed) {
  while (from < to && memory[from] == pattern(from, seed)) from++;
  return from == to;
}

static inline bool is_zeros(const char *memory, size_t bytes) {
  return bytes == 0 || (memory[0] == 0 && memcmp(memory, memory + 1, bytes - 1) == 0);
}

static inline char *mapped(size_t bytes) {
  char *memory = mmap(NULL, bytes, READ_WRITE, ANONYMOUS, -1, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

// Pushes all else out of a budget of 8 MiB. Reading zeros costs no traffic of its own.
static inline void evict_all(void) {
  volatile char *ballast = mapped(16 * MIB);
  for (size_t at = 0; at < 16 * MIB; at += MIB) CHECK(ballast[at] == 0);
  CHECK(munmap((void *)ballast, 16 * MIB) == 0);
}

static inline int status_of(pid_t child) {
  int status;
  CHECK(child > 0 && TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child);
  return status;
}
