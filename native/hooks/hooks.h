// Declarations that the hook files share.
#pragma once

#include <errno.h>
#include <stdbool.h>

// Whether the program's malloc is this library's, with the C library's behind it.
bool malloc_is_hooked(void);
// Registers the handlers that carry regions across a fork. It may be called more than once.
void fork_register(void);

// Converts 0 or an errno to a system call's return convention.
static inline int as_system_call(int error) {
  if (error) errno = error;
  return error ? -1 : 0;
}
