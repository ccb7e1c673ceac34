// Reads and writes paged memory through a local buffer, where the kernel cannot be handed it.
//
// Unless the user may handle the kernel's faults, a system call that meets an absent page fails with EFAULT.
// And before Linux 6.8, O_DIRECT could write to a frame after it had been evicted.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

bool bounce_is_needed(uintptr_t address, size_t bytes);
bool bounce_is_needed_for(const struct iovec *vectors, size_t count);

struct bounce {
  bool is_input;  // Whether bytes go into the program's memory.
  // Does the real call on one piece, of which `done` bytes came before. It returns as read and write do.
  ssize_t (*call)(struct bounce *bounce, struct iovec piece, size_t done);
  // Set by the caller, or by `call`, if a full piece is no reason to ask for another.
  bool is_last;
};

// Goes on until a piece is short, and returns as one read or write of it all would have.
ssize_t bounce_run(struct bounce *bounce, const struct iovec *vectors, size_t count);
