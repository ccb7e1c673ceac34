// Reads and writes paged memory through a bounce buffer, where it cannot be passed to the kernel.
//
// Unless the user may handle kernel faults, a system call that touches an absent page fails with EFAULT.
// Also, before Linux 6.8, O_DIRECT could write to a frame after it had been evicted.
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
  // Makes the real call for one piece, after `done` earlier bytes. It returns what read and write do.
  ssize_t (*call)(struct bounce *bounce, struct iovec piece, size_t done);
  // Set by the caller or by `call` to stop after this piece, even if it is transferred in full.
  bool is_last;
};

// Transfers pieces until one is short, and returns what a single read or write would have.
ssize_t bounce_run(struct bounce *bounce, const struct iovec *vectors, size_t count);
