// Usage: paged MIB RANDOM_READS
// Fills a buffer, reads it in order, and reads words of it at random. It prints the seconds that each took.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static uint64_t word_at(size_t index) {
  return (index + 1) * 0x9e3779b97f4a7c15u;
}

static double lap(void) {
  static double last;
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  double before = last;
  last = (double)time.tv_sec + (double)time.tv_nsec / 1e9;
  return last - before;
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  size_t count = (strtoull(argv[1], NULL, 10) << 20) / sizeof(uint64_t), wrong = 0;
  uint64_t *words = malloc(count * sizeof *words);
  if (!words) return 1;

  lap();
  for (size_t at = 0; at < count; at++) words[at] = word_at(at);
  printf("%f ", lap());
  for (size_t at = 0; at < count; at++) wrong += words[at] != word_at(at);
  printf("%f ", lap());
  for (long left = atol(argv[2]); left > 0; left--) {
    size_t at = (size_t)random() % count;
    wrong += words[at] != word_at(at);
  }
  printf("%f\n", lap());
  return wrong > 0;
}
