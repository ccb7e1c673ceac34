// Drives the library's parser and tables from lines of input, and prints a line for each.
//   reply HEX     add START END     extend START END     cut START END     fault PAGE
#include "check.h"
#include "pager/regions.h"
#include "pager/sweeps.h"
#include "pager/wire.h"

// The message ends where readable memory does, so reading past it is a crash.
static void parse(const char *hex) {
  size_t bytes = strcspn(hex, "\n") / 2;
  char *memory = mapped(MIB + FRAME);
  CHECK(bytes <= MIB && mprotect(memory + MIB, FRAME, PROT_NONE) == 0);
  uint8_t *message = (uint8_t *)memory + MIB - bytes;
  for (size_t at = 0; at < bytes; at++)
    message[at] = strtol((char[]){hex[2 * at], hex[2 * at + 1], 0}, NULL, 16);
  struct reply reply;
  if (reply_parse(&reply, message, bytes)) {
    printf("%lu %d %zu ", reply.rid, reply.is_error, strlen(reply.problem));
    for (size_t at = 0; at < reply.data_bytes; at++) printf("%02x", (uint8_t)reply.data[at]);
  } else {
    printf("refused");
  }
  munmap(memory, MIB + FRAME);
}

static void change(void (*how)(struct span), struct span span) {
  regions_cut(span);
  how(span);
  printf("%zu", regions_bytes());
  FOR_EACH_PIECE (region, EVERYWHERE) printf(" %lu-%lu", region.start, region.end);
}

int main(void) {
  char *line = NULL;
  for (size_t room = 0; getline(&line, &room, stdin) > 0; puts("")) {
    struct span span;
    long page;
    if (strncmp(line, "reply ", 6) == 0) parse(line + 6);
    if (sscanf(line, "add %lu %lu", &span.start, &span.end) == 2) change(regions_add, span);
    if (sscanf(line, "extend %lu %lu", &span.start, &span.end) == 2) change(regions_extend, span);
    if (sscanf(line, "cut %lu %lu", &span.start, &span.end) == 2) change(regions_cut, span);
    if (sscanf(line, "fault %ld", &page) == 1) printf("%d", sweeps_note(page, 16));
  }
}
