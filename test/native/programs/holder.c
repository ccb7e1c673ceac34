// Usage: holder MIB
// Allocates a buffer, and obeys a letter on each line of its input. It answers each with the same line.
//   f  fills it     c  checks it     z  checks that it is zeros     r  doubles it     x  frees it
// These check one byte of each page that they visit:
//   g  all pages in order     q  the first quarter in order     j  64 pages at random
#include "check.h"

static void visit(const char *buffer, size_t page) {
  CHECK(holds(buffer, page * MIB, page * MIB + 1, 1));
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  size_t bytes = (size_t)atoi(argv[1]) * MIB;
  char *buffer = calloc(1, bytes), line[8];
  uint64_t seed = 1;
  while (fgets(line, sizeof line, stdin)) {
    if (line[0] == 'f') filled(buffer, bytes, 1);
    if (line[0] == 'c') CHECK(holds(buffer, 0, bytes, 1));
    if (line[0] == 'z') CHECK(is_zeros(buffer, bytes));
    if (line[0] == 'r') CHECK((buffer = realloc(buffer, 2 * bytes)));
    if (line[0] == 'x') free(buffer);
    for (size_t page = 0; line[0] == 'g' && page < bytes / MIB; page++) visit(buffer, page);
    for (size_t page = 0; line[0] == 'q' && page < bytes / MIB / 4; page++) visit(buffer, page);
    for (int jump = 0; line[0] == 'j' && jump < 64; jump++) visit(buffer, next_random(&seed) % (bytes / MIB));
    CHECK(write(1, line, strlen(line)) > 0);
  }
}
