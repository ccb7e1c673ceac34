// Usage: holder MIB
// Allocates a buffer, and obeys a letter on each line of its input. It answers each with the same line.
//   f  fills it     c  checks it     z  checks that it is zeros     r  doubles it with realloc     x  frees
//   it
#include "check.h"

int main(int argc, char **argv) {
  CHECK(argc == 2);
  size_t bytes = (size_t)atoi(argv[1]) * MIB;
  char *buffer = calloc(1, bytes), line[8];
  while (fgets(line, sizeof line, stdin)) {
    if (line[0] == 'f') filled(buffer, bytes, 1);
    if (line[0] == 'c') CHECK(holds(buffer, 0, bytes, 1));
    if (line[0] == 'z') CHECK(is_zeros(buffer, bytes));
    if (line[0] == 'r') CHECK((buffer = realloc(buffer, 2 * bytes)));
    if (line[0] == 'x') free(buffer);
    CHECK(write(1, line, strlen(line)) > 0);
  }
}
