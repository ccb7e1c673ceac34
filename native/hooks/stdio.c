// stdio hands a large buffer straight to the kernel, by calls inside the C library that no hook sees.
#include <string.h>

#include "bounce.h"
#include "pager/real.h"

// With optimization, glibc's header makes macros of these.
#undef fread_unlocked
#undef fwrite_unlocked

struct stream_call {
  struct bounce bounce;
  FILE *stream;
};

static ssize_t call_on_piece(struct bounce *bounce, struct iovec piece, size_t done) {
  (void)done;
  FILE *stream = ((struct stream_call *)bounce)->stream;
  return (ssize_t)(bounce->is_input ? REAL(fread_unlocked)(piece.iov_base, 1, piece.iov_len, stream)
                                    : REAL(fwrite_unlocked)(piece.iov_base, 1, piece.iov_len, stream));
}

static void unlock(void *stream) {
  funlockfile(stream);
}

// Returns the number of whole items, as fread and fwrite do.
static size_t run(FILE *stream, const void *memory, size_t each, size_t count, bool is_input) {
  struct stream_call call = {{.is_input = is_input, .call = call_on_piece}, stream};
  ssize_t bytes;
  flockfile(stream);
  pthread_cleanup_push(unlock, stream);
  bytes = bounce_run(&call.bounce, &(struct iovec){(void *)memory, each * count}, 1);
  pthread_cleanup_pop(true);
  return bytes < 0 ? 0 : (size_t)bytes / each;
}

HOOK size_t fread(void *to, size_t each, size_t count, FILE *stream) {
  if (!bounce_is_needed((uintptr_t)to, each * count)) return REAL(fread)(to, each, count, stream);
  return run(stream, to, each, count, true);
}

HOOK size_t fread_unlocked(void *to, size_t each, size_t count, FILE *stream) {
  if (!bounce_is_needed((uintptr_t)to, each * count)) return REAL(fread_unlocked)(to, each, count, stream);
  return run(stream, to, each, count, true);
}

HOOK size_t fwrite(const void *from, size_t each, size_t count, FILE *stream) {
  if (!bounce_is_needed((uintptr_t)from, each * count)) return REAL(fwrite)(from, each, count, stream);
  return run(stream, from, each, count, false);
}

HOOK size_t fwrite_unlocked(const void *from, size_t each, size_t count, FILE *stream) {
  if (!bounce_is_needed((uintptr_t)from, each * count))
    return REAL(fwrite_unlocked)(from, each, count, stream);
  return run(stream, from, each, count, false);
}

static int put_text(const char *text, FILE *stream) {
  size_t length = strlen(text);
  return run(stream, text, 1, length, false) == length ? 1 : EOF;
}

HOOK int fputs(const char *text, FILE *stream) {
  return bounce_is_needed((uintptr_t)text, 1) ? put_text(text, stream) : REAL(fputs)(text, stream);
}

HOOK int fputs_unlocked(const char *text, FILE *stream) {
  return bounce_is_needed((uintptr_t)text, 1) ? put_text(text, stream) : REAL(fputs_unlocked)(text, stream);
}

HOOK int puts(const char *text) {
  if (!bounce_is_needed((uintptr_t)text, 1)) return REAL(puts)(text);
  return put_text(text, stdout) == EOF ? EOF : REAL(puts)("");
}

// The standard lets the library use a buffer of its own in place of the one that it is given.
HOOK int setvbuf(FILE *stream, char *buffer, int mode, size_t bytes) {
  return REAL(setvbuf)(stream, bounce_is_needed((uintptr_t)buffer, bytes) ? NULL : buffer, mode, bytes);
}

HOOK void setbuffer(FILE *stream, char *buffer, size_t bytes) {
  setvbuf(stream, buffer, buffer ? _IOFBF : _IONBF, bytes);
}
