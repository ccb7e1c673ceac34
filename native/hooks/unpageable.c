// Stops paging memory that the program locks or uses as a stack. The kernel writes to a stack by itself, and
// so does a forked child before its pager runs.
#include "hooks.h"
#include "pager/config.h"
#include "pager/mapping.h"
#include "pager/real.h"

static int keep_local(uintptr_t start, size_t bytes) {
  return bytes && config.frame_bytes ? mapping_disown(span_widened(span_at(start, bytes), config.frame_bytes))
                                     : 0;
}

HOOK int mlock(const void *start, size_t bytes) {
  int error = keep_local((uintptr_t)start, bytes);
  return error ? as_system_call(error) : REAL(mlock)(start, bytes);
}

HOOK int mlock2(const void *start, size_t bytes, unsigned flags) {
  int error = keep_local((uintptr_t)start, bytes);
  return error ? as_system_call(error) : REAL(mlock2)(start, bytes, flags);
}

HOOK int pthread_attr_setstack(pthread_attr_t *attributes, void *stack, size_t bytes) {
  int error = keep_local((uintptr_t)stack, bytes);
  return error ? error : REAL(pthread_attr_setstack)(attributes, stack, bytes);
}

HOOK int sigaltstack(const stack_t *stack, stack_t *old) {
  int error =
      stack && !(stack->ss_flags & SS_DISABLE) ? keep_local((uintptr_t)stack->ss_sp, stack->ss_size) : 0;
  return error ? as_system_call(error) : REAL(sigaltstack)(stack, old);
}
