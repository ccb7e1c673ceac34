#include "say.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <sys/syscall.h>

#include "real.h"

const char *program_name(void) {
  // Programs may overwrite their arguments, so the name is cached on first use.
  static char name[64];
  if (!name[0]) snprintf(name, sizeof name, "%s", program_invocation_short_name);
  return name;
}

static void write_line(int fd, const char *format, va_list arguments) {
  char line[1024];
  int at = snprintf(line, sizeof line, "memcli run: %s[%d]: ", program_name(), getpid());
  vsnprintf(line + at, sizeof line - (size_t)at, format, arguments);
  size_t length = strlen(line);
  // Names come from users and other machines, so control characters must not reach the terminal.
  for (size_t i = 0; i < length; i++)
    if ((unsigned char)line[i] < ' ' || line[i] == 0x7f) line[i] = ' ';
  line[length] = '\n';
  REAL(write)(fd, line, length + 1);
}

// The pager's thread has descriptors of its own, so it borrows the program's for each message. A copy that it
// kept would hold a pipe open after the program had closed it.
static int borrow_stderr(void) {
  int process = (int)syscall(SYS_pidfd_open, getpid(), 0);
  int fd = (int)syscall(SYS_pidfd_getfd, process, STDERR_FILENO, 0);
  if (process >= 0) close(process);
  return fd >= 0 ? fd : open("/proc/self/fd/2", O_WRONLY | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
}

static void write_to_stderr(const char *format, va_list arguments) {
  int fd = borrow_stderr();
  if (fd < 0) return;
  write_line(fd, format, arguments);
  close(fd);
}

void say(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  write_to_stderr(format, arguments);
  va_end(arguments);
}

void say_to(int fd, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  write_line(fd, format, arguments);
  va_end(arguments);
}

void die(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  write_to_stderr(format, arguments);
  va_end(arguments);
  for (;;) syscall(SYS_exit_group, EXIT_MEMORY_LOST);
}
