// A large allocation is a block: a mapping of whole pages, whose size is in its first page's entry.
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <string.h>

#include "hooks.h"
#include "pager/config.h"
#include "pager/mapping.h"
#include "pager/pager.h"
#include "pager/pages.h"
#include "pager/real.h"

#define IS_LARGE(bytes) __builtin_expect((bytes) >= config.threshold_bytes, 0)
// Few of the system allocator's pointers are page-aligned, so they rarely cost a table lookup.
#define MAY_BE_BLOCK(pointer) __builtin_expect((uintptr_t)(pointer) % PAGE_BYTES == 0, 0)
// Keeps the rare path out of the hooks, which then need no stack frame.
#define RARELY __attribute__((cold, noinline))

// Returns 0 if the pointer is not a block.
static size_t block_bytes(const void *pointer) {
  const struct page *page = MAY_BE_BLOCK(pointer) ? page_at((uintptr_t)pointer) : NULL;
  return page ? page->block_bytes : 0;
}

static void *mark(struct span block) {
  page_at(block.start)->block_bytes = span_bytes(block);
  return (void *)block.start;
}

static bool could_fit(size_t bytes) {
  return bytes <= config.capacity_bytes && bytes <= MAX_REGION_BYTES;
}

// Returning NULL leaves the request to the system allocator, which also rejects a bad alignment or size.
RARELY static void *new_block(size_t bytes, size_t alignment) {
  if (!could_fit(bytes) || !could_fit(alignment) || __builtin_popcountl(alignment) != 1) return NULL;
  int errno_before = errno;
  bytes = round_up(bytes, PAGE_BYTES);
  void *block = pager_start() ? mapping_reserve(bytes, alignment, PROT_READ | PROT_WRITE) : NULL;
  struct span span = span_at((uintptr_t)block, bytes);
  if (block && !mapping_adopt(span)) {
    REAL(munmap)(block, bytes);
    block = NULL;
  }
  errno = errno_before;
  return block ? mark(span) : NULL;
}

RARELY static void free_if_block(void *pointer) {
  size_t bytes = block_bytes(pointer);
  if (bytes == 0) {
    REAL(free)(pointer);
  } else if (pager_is_running()) {
    int errno_before = errno;
    page_at((uintptr_t)pointer)->block_bytes = 0;
    mapping_unmap(span_at((uintptr_t)pointer, bytes));
    errno = errno_before;
  }
}

// Resizes a block without copying it or contacting the node. Returns NULL if that is not possible.
static void *resize_block(void *pointer, size_t bytes) {
  struct page *first = page_at((uintptr_t)pointer);
  struct span block = span_at((uintptr_t)pointer, first->block_bytes);
  if (!could_fit(bytes) || !pager_is_running()) return NULL;
  bytes = round_up(bytes, PAGE_BYTES);
  if (bytes == span_bytes(block)) return pointer;
  if (bytes < span_bytes(block))
    return mapping_unmap((struct span){block.start + bytes, block.end}) ? NULL
                                                                        : mark(span_at(block.start, bytes));
  first->block_bytes = 0;  // Once the block has moved, another thread may be given this address.
  int error = mapping_grow(&block, bytes, true);
  mark(block);
  return error ? NULL : (void *)block.start;
}

RARELY static void *realloc_if_block(void *old, size_t bytes) {
  size_t old_bytes = block_bytes(old);
  void *new = old_bytes &&IS_LARGE(bytes) ? resize_block(old, bytes) : NULL;
  if (new) return new;
  if (IS_LARGE(bytes)) new = new_block(bytes, 1);
  if (!new && !old_bytes) return REAL(realloc)(old, bytes);
  if (!new &&bytes > 0 && !(new = REAL(malloc)(bytes))) return NULL;
  if (!old_bytes) old_bytes = REAL(malloc_usable_size)(old);
  if (new &&old) memcpy(new, old, old_bytes < bytes ? old_bytes : bytes);
  free_if_block(old);
  return new;
}

RARELY static void *malloc_large(size_t bytes) {
  void *block = new_block(bytes, 1);
  return block ? block : REAL(malloc)(bytes);
}

HOOK void *malloc(size_t bytes) {
  return IS_LARGE(bytes) ? malloc_large(bytes) : REAL(malloc)(bytes);
}

HOOK void free(void *pointer) {
  MAY_BE_BLOCK(pointer) ? free_if_block(pointer) : REAL(free)(pointer);
}

HOOK void *realloc(void *old, size_t bytes) {
  return IS_LARGE(bytes) || MAY_BE_BLOCK(old) ? realloc_if_block(old, bytes) : REAL(realloc)(old, bytes);
}

HOOK void *calloc(size_t count, size_t each) {
  size_t bytes;
  void *block = !__builtin_mul_overflow(count, each, &bytes) && IS_LARGE(bytes) ? new_block(bytes, 1) : NULL;
  return block ? block : REAL(calloc)(count, each);
}

HOOK int posix_memalign(void **result, size_t alignment, size_t bytes) {
  void *block = IS_LARGE(bytes) && alignment >= sizeof(void *) ? new_block(bytes, alignment) : NULL;
  if (!block) return REAL(posix_memalign)(result, alignment, bytes);
  *result = block;
  return 0;
}

HOOK void *aligned_alloc(size_t alignment, size_t bytes) {
  void *block = IS_LARGE(bytes) ? new_block(bytes, alignment) : NULL;
  return block ? block : REAL(aligned_alloc)(alignment, bytes);
}

HOOK void *memalign(size_t alignment, size_t bytes) {
  void *block = IS_LARGE(bytes) ? new_block(bytes, alignment) : NULL;
  return block ? block : REAL(memalign)(alignment, bytes);
}

HOOK void *valloc(size_t bytes) {
  void *block = IS_LARGE(bytes) ? new_block(bytes, 1) : NULL;
  return block ? block : REAL(valloc)(bytes);
}

HOOK size_t malloc_usable_size(void *pointer) {
  size_t bytes = block_bytes(pointer);
  return bytes ? bytes : REAL(malloc_usable_size)(pointer);
}

static void *library_of(void *function) {
  Dl_info info;
  return dladdr(function, &info) ? info.dli_fbase : NULL;
}

// An executable that takes the address of malloc has a stub for it, whose symbol is undefined.
bool malloc_is_hooked(void) {
  if (library_of(REAL(malloc)) != library_of(REAL(_exit))) return false;
  void *(*programs_malloc)(size_t) = dlsym(RTLD_DEFAULT, "malloc");
  Dl_info info;
  const ElfW(Sym) *symbol = NULL;
  return dladdr1(programs_malloc, &info, (void **)&symbol, RTLD_DL_SYMENT) &&
         (info.dli_fbase == library_of(library_of) || !symbol || symbol->st_shndx == SHN_UNDEF);
}
