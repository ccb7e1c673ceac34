// Has the kernel pin a buffer, forces evictions, and then reads into the pinned frames, which causes no
// fault. O_DIRECT does the same for an instant. io_uring does it for as long as a test needs.
#include <linux/io_uring.h>

#include "check.h"

#define BYTES (2 * MIB)

static void *ring_part(int ring, size_t bytes, off_t part) {
  void *memory = mmap(NULL, bytes, READ_WRITE, MAP_SHARED, ring, part);
  CHECK(memory != MAP_FAILED);
  return memory;
}

int main(void) {
  int file = memfd_create("pinned", 0);
  char *buffer = filled(mapped(BYTES), BYTES, 1);
  CHECK(write(file, buffer, BYTES) == BYTES);
  filled(buffer, BYTES, 2);
  CHECK(mprotect(buffer, FRAME, PROT_READ) == 0);  // The first page cannot be moved in one piece.

  struct io_uring_params params = {0};
  int ring = (int)syscall(SYS_io_uring_setup, 1, &params);
  struct iovec target = {buffer + FRAME, BYTES - FRAME};
  CHECK(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &target, 1) == 0);
  evict_all();

  struct io_uring_sqe *request = ring_part(ring, sizeof *request, IORING_OFF_SQES);
  *request = (struct io_uring_sqe){.opcode = IORING_OP_READ_FIXED,
                                   .fd = file,
                                   .off = FRAME,
                                   .addr = (uintptr_t)target.iov_base,
                                   .len = target.iov_len};
  char *queue = ring_part(ring, FRAME, IORING_OFF_SQ_RING);
  *(atomic_uint *)(queue + params.sq_off.tail) = 1;
  CHECK(syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 1);
  CHECK(holds(buffer, 0, FRAME, 2) && holds(buffer, FRAME, BYTES, 1));
}
