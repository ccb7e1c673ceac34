#include "uffd-open.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "uffd-abi.h"

#define FLAGS (O_CLOEXEC | O_NONBLOCK)

// Since Linux 6.1, the device's permissions can stand in for vm.unprivileged_userfaultfd.
static int open_through_device(void) {
  int device = open("/dev/userfaultfd", O_RDWR | O_CLOEXEC);
  if (device < 0) return -1;
  int fd = ioctl(device, USERFAULTFD_IOC_NEW, FLAGS);
  close(device);
  return fd;
}

int uffd_open(struct uffd_powers *powers) {
  int fd = (int)syscall(SYS_userfaultfd, FLAGS);
  if (fd < 0) fd = open_through_device();
  powers->has_kernel_faults = fd >= 0;
  if (fd < 0) fd = (int)syscall(SYS_userfaultfd, FLAGS | UFFD_USER_MODE_ONLY);
  if (fd < 0) return -1;

  // The kernel answers with all the features that it has. None of these has to be asked for.
  struct uffdio_api api = {.api = UFFD_API};
  if (ioctl(fd, UFFDIO_API, &api) < 0 || !(api.features & UFFD_FEATURE_PAGEFAULT_FLAG_WP)) {
    close(fd);
    errno = EOPNOTSUPP;
    return -1;
  }
  powers->can_move = api.features & UFFD_FEATURE_MOVE;
  powers->is_open = true;
  return fd;
}
