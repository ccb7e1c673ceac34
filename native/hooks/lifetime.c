// The start and the end of a process.
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/stat.h>

#include "hooks.h"
#include "pager/config.h"
#include "pager/figures.h"
#include "pager/pager.h"
#include "pager/real.h"
#include "pager/say.h"

// A descriptor number well above those that programs and shell scripts choose.
#define HIGH_DESCRIPTOR 512
// The fallback when `ulimit -n` forbids HIGH_DESCRIPTOR.
#define LOW_DESCRIPTOR 20

// A duplicate of standard error for `--verbose`, because many programs close theirs before they exit.
static struct {
  int fd;
  struct stat file;
  pid_t pid;
} summary = {.fd = -1};

__attribute__((constructor)) static void begin(void) {
  int errno_before = errno;
  real_resolve();
  program_name();
  if (config_read() && !malloc_is_hooked()) {
    // That allocator's mappings hold libc's own small objects, which must stay usable without a pager.
    say("warning: The program brings its own malloc, so its memory is not paged.");
    config.threshold_bytes = SIZE_MAX;
  }
  fork_register();
  if (config.is_verbose && fstat(STDERR_FILENO, &summary.file) == 0) {
    summary.fd = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, HIGH_DESCRIPTOR);
    if (summary.fd < 0) summary.fd = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, LOW_DESCRIPTOR);
    summary.pid = getpid();
  }
  errno = errno_before;
}

// The program may have closed a descriptor, and opened a file of its own under that number.
static bool is_first_stderr(int fd) {
  struct stat file;
  return fstat(fd, &file) == 0 && file.st_dev == summary.file.st_dev && file.st_ino == summary.file.st_ino;
}

__attribute__((destructor)) static void end(void) {
  // A child of vfork shares its parent's statistics, and must not report them.
  if (!summary.pid || (summary.pid != getpid() && !pager_is_running())) return;
  int fd = is_first_stderr(summary.fd) ? summary.fd : STDERR_FILENO;
  if (is_first_stderr(fd)) figures_summarize(fd);
}

HOOK void _exit(int code) {
  end();
  REAL(_exit)(code);
  __builtin_unreachable();
}
