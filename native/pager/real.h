// The C library's own forms of the functions that hooks/ replaces: `REAL(munmap)(start, bytes)`.
#pragma once

#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

// Marks a function that takes the place of the C library's.
#define HOOK __attribute__((visibility("default")))
// Gives a hook another of the names that the C library has for it.
#define HOOK_ALIAS(name, hook) __asm__(".globl " #name "\n.set " #name ", " #hook)

// What pthread_atfork calls in glibc.
int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *library);

// The printf variants that _FORTIFY_SOURCE substitutes. With a `fortify` of 0 they are the plain forms.
int __vfprintf_chk(FILE *stream, int fortify, const char *format, va_list arguments);
int __vdprintf_chk(int fd, int fortify, const char *format, va_list arguments);
int __vsnprintf_chk(char *text, size_t room, int fortify, size_t bound, const char *format,
                    va_list arguments);

// clang-format off
#define REAL_FUNCTIONS(X) \
  X(malloc) X(calloc) X(realloc) X(free) X(posix_memalign) X(aligned_alloc) X(memalign) X(valloc) \
  X(malloc_usable_size) X(mmap) X(munmap) X(mremap) X(madvise) \
  X(mlock) X(mlock2) X(pthread_attr_setstack) X(sigaltstack) X(__register_atfork) X(_exit) \
  X(read) X(pread) X(readv) X(preadv) X(preadv2) X(recvfrom) X(recvmsg) X(getrandom) \
  X(write) X(pwrite) X(writev) X(pwritev) X(pwritev2) X(sendto) X(sendmsg) \
  X(fread) X(fread_unlocked) X(fwrite) X(fwrite_unlocked) X(fputs) X(fputs_unlocked) X(puts) X(setvbuf) \
  X(__vfprintf_chk) X(__vdprintf_chk)
// clang-format on

struct real_functions {
#define DECLARE(name) __typeof__(name) *name;
  REAL_FUNCTIONS(DECLARE)
#undef DECLARE
};

extern struct real_functions real_functions __attribute__((visibility("hidden")));

// Other libraries' constructors may call a hook before this library's has run.
void real_resolve(void);

#define REAL(name) (__builtin_expect(!real_functions.name, 0) ? real_resolve() : (void)0, real_functions.name)

// Memory for the library's own use, which is never paged. NULL if there is none.
void *map_private(size_t bytes);
