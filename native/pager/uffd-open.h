// Opens a userfaultfd with all the features that the kernel allows this user. The launcher uses it too, to
// report those features before the program starts.
#pragma once

#include <stdbool.h>

struct uffd_powers {
  bool is_open;
  // Whether a system call that touches an absent page waits for it. If not, it fails with EFAULT.
  bool has_kernel_faults;
  // Whether UFFDIO_MOVE is there (Linux 6.8), which notices a frame that a device is writing to.
  bool can_move;
};

// Returns the descriptor, or -1 with errno set: to EOPNOTSUPP if the kernel cannot write-protect.
int uffd_open(struct uffd_powers *powers);
