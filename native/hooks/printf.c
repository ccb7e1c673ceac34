// printf passes a long `%s` straight to the kernel, and few programs check for failure. So where the kernel
// cannot wait for a page, the text is formatted first and then written through the hooks.
#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include "pager/real.h"
#include "pager/uffd.h"

#define SHORT_TEXT_BYTES 1024

// A stream, or else a descriptor. `fortify` is the flag of the forms that _FORTIFY_SOURCE calls.
struct output {
  FILE *stream;
  int fd, fortify;
};

static int print_directly(struct output to, const char *format, va_list arguments) {
  return to.stream ? REAL(__vfprintf_chk)(to.stream, to.fortify, format, arguments)
                   : REAL(__vdprintf_chk)(to.fd, to.fortify, format, arguments);
}

// Leaves `arguments` and errno, which `%m` reads, as they were.
static int format_into(char *text, size_t room, int fortify, const char *format, va_list arguments) {
  int errno_before = errno;
  va_list copy;
  va_copy(copy, arguments);
  int length = __vsnprintf_chk(text, room, fortify, SIZE_MAX, format, copy);
  va_end(copy);
  errno = errno_before;
  return length;
}

static bool put(struct output to, const char *text, size_t length) {
  if (to.stream) return fwrite(text, 1, length, to.stream) == length;
  for (ssize_t written; length > 0; text += written, length -= (size_t)written)
    if ((written = write(to.fd, text, length)) < 0) return false;
  return true;
}

static int print(struct output to, const char *format, va_list arguments) {
  if (!uffd_powers.is_open || uffd_powers.has_kernel_faults || !format || !strchr(format, 's'))
    return print_directly(to, format, arguments);
  char short_text[SHORT_TEXT_BYTES];
  int length = format_into(short_text, sizeof short_text, to.fortify, format, arguments);
  if (length < 0) return print_directly(to, format, arguments);
  if (length < SHORT_TEXT_BYTES) return put(to, short_text, (size_t)length) ? length : -1;

  char *text = malloc((size_t)length + 1);  // If it is large, it is paged too.
  if (!text) return -1;
  int second_length = format_into(text, (size_t)length + 1, to.fortify, format, arguments);
  if (second_length < length) length = second_length;
  bool is_written = length >= 0 && put(to, text, (size_t)length);
  free(text);
  return is_written ? length : -1;
}

#define PRINT_THE_REST(...)                                            \
  va_list arguments;                                                   \
  va_start(arguments, format);                                         \
  int length = print((struct output){__VA_ARGS__}, format, arguments); \
  va_end(arguments);                                                   \
  return length

HOOK int printf(const char *format, ...) {
  PRINT_THE_REST(.stream = stdout);
}

HOOK int fprintf(FILE *stream, const char *format, ...) {
  PRINT_THE_REST(.stream = stream);
}

HOOK int dprintf(int fd, const char *format, ...) {
  PRINT_THE_REST(.fd = fd);
}

HOOK int vprintf(const char *format, va_list arguments) {
  return print((struct output){.stream = stdout}, format, arguments);
}

HOOK int vfprintf(FILE *stream, const char *format, va_list arguments) {
  return print((struct output){.stream = stream}, format, arguments);
}

HOOK int vdprintf(int fd, const char *format, va_list arguments) {
  return print((struct output){.fd = fd}, format, arguments);
}

HOOK int __printf_chk(int fortify, const char *format, ...) {
  PRINT_THE_REST(.stream = stdout, .fortify = fortify);
}

HOOK int __fprintf_chk(FILE *stream, int fortify, const char *format, ...) {
  PRINT_THE_REST(.stream = stream, .fortify = fortify);
}

HOOK int __dprintf_chk(int fd, int fortify, const char *format, ...) {
  PRINT_THE_REST(.fd = fd, .fortify = fortify);
}

HOOK int __vprintf_chk(int fortify, const char *format, va_list arguments) {
  return print((struct output){.stream = stdout, .fortify = fortify}, format, arguments);
}

HOOK int __vfprintf_chk(FILE *stream, int fortify, const char *format, va_list arguments) {
  return print((struct output){.stream = stream, .fortify = fortify}, format, arguments);
}

HOOK int __vdprintf_chk(int fd, int fortify, const char *format, va_list arguments) {
  return print((struct output){.fd = fd, .fortify = fortify}, format, arguments);
}
