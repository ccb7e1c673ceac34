// Usage: stress SEED STEPS
// Threads put buffers through random steps and compare them with copies that are never paged, while others,
// and a signal handler, count in memory that is being evicted. It prints a digest, which depends on the seed
// alone.
#include <sys/time.h>

#include "check.h"

#define WORKERS 3
#define COUNTERS 2
#define MAX_BYTES (5 * MIB)
#define TALLY_BYTES (2 * MIB)

struct worker {
  uint64_t random, digest;
  int steps;
  bool is_mapping;
  char *buffer, *model;
  size_t bytes;
};

struct range {
  size_t at, bytes;
};

static size_t below(struct worker *w, size_t bound) {
  return next_random(&w->random) % bound;
}

static struct range some_range(struct worker *w, size_t unit) {
  size_t units = w->bytes / unit, at = below(w, units);
  return (struct range){at * unit, (1 + below(w, units - at)) * unit};
}

static size_t some_size(struct worker *w) {
  return (1 + below(w, MAX_BYTES / FRAME)) * FRAME - (w->is_mapping ? 0 : below(w, 100));
}

static void verify(struct worker *w) {
  CHECK(memcmp(w->buffer, w->model, w->bytes) == 0);
  for (size_t at = 0; at < w->bytes; at += 509) w->digest = w->digest * 31 + (uint8_t)w->buffer[at];
}

static void fill(struct worker *w, struct range r) {
  memcpy(w->buffer + r.at, filled(w->model + r.at, r.bytes, next_random(&w->random)), r.bytes);
}

static void scribble(struct worker *w) {
  fill(w, some_range(w, 1));
}

static void reallocate(struct worker *w) {
  if (w->is_mapping)
    CHECK(munmap(w->buffer, w->bytes) == 0);
  else
    free(w->buffer);
  size_t way = below(w, 8), alignment = (size_t)8 << below(w, 20);
  w->is_mapping = way >= 5;
  w->bytes = some_size(w);
  if (way == 0) w->buffer = malloc(w->bytes);
  if (way == 1) w->buffer = aligned_alloc(alignment, w->bytes);
  if (way == 2) w->buffer = memalign(alignment, w->bytes);
  if (way == 3) CHECK(posix_memalign((void **)&w->buffer, alignment, w->bytes) == 0);
  if (way == 4) w->buffer = calloc(1, w->bytes);
  if (w->is_mapping) w->buffer = mapped(w->bytes);
  CHECK(w->buffer && (way < 1 || way > 3 || (uintptr_t)w->buffer % alignment == 0));
  CHECK(w->is_mapping || malloc_usable_size(w->buffer) >= w->bytes);
  memset(w->model, 0, w->bytes);
  if (way < 4) fill(w, (struct range){0, w->bytes});
}

static void resize(struct worker *w) {
  size_t old = w->bytes;
  w->bytes = some_size(w);
  w->buffer = w->is_mapping ? mremap(w->buffer, old, w->bytes, MREMAP_MAYMOVE) : realloc(w->buffer, w->bytes);
  CHECK(w->buffer && w->buffer != MAP_FAILED);
  if (w->bytes <= old) return;
  memset(w->model + old, 0, w->bytes - old);
  if (!w->is_mapping) fill(w, (struct range){old, w->bytes - old});
}

// Keeps the middle, which then starts and ends anywhere in a page.
static void trim(struct worker *w) {
  if (!w->is_mapping) return;
  struct range kept = some_range(w, FRAME);
  size_t end = kept.at + kept.bytes;
  CHECK(kept.at == 0 || munmap(w->buffer, kept.at) == 0);
  CHECK(end == w->bytes || munmap(w->buffer + end, w->bytes - end) == 0);
  memmove(w->model, w->model + kept.at, kept.bytes);
  w->buffer += kept.at;
  w->bytes = kept.bytes;
}

static void discard(struct worker *w) {
  if (!w->is_mapping) return;
  struct range r = some_range(w, FRAME);
  CHECK(madvise(w->buffer + r.at, r.bytes, MADV_DONTNEED) == 0);
  memset(w->model + r.at, 0, r.bytes);
}

// Writes a range to a file, and reads it back to the start of the buffer.
static void copy_through_file(struct worker *w) {
  struct range r = some_range(w, 1);
  char *from = w->buffer + r.at, *to = w->buffer;
  ssize_t bytes = (ssize_t)r.bytes;
  size_t half = r.bytes / 2, way = below(w, 4);
  int fd = memfd_create("stress", MFD_CLOEXEC);
  FILE *stream = fdopen(fd, "w+");
  CHECK(stream);
  if (way == 0) CHECK(write(fd, from, r.bytes) == bytes);
  if (way == 1) CHECK(pwrite(fd, from, r.bytes, 0) == bytes);
  if (way == 2) CHECK(writev(fd, (struct iovec[]){{from, half}, {from + half, r.bytes - half}}, 2) == bytes);
  if (way == 3) CHECK(fwrite(from, 1, r.bytes, stream) == r.bytes);
  rewind(stream);
  CHECK(lseek(fd, 0, SEEK_SET) == 0);
  way = below(w, 4);
  if (way == 0) CHECK(read(fd, to, w->bytes) == bytes);
  if (way == 1) CHECK(pread(fd, to, w->bytes, 0) == bytes);
  if (way == 2) CHECK(readv(fd, (struct iovec[]){{to, half}, {to + half, w->bytes - half}}, 2) == bytes);
  if (way == 3) CHECK(fread(to, 1, w->bytes, stream) == r.bytes);
  fclose(stream);
  memmove(w->model, w->model + r.at, r.bytes);
}

// Each side changes the buffer, and must not see the other's change.
static void fork_and_use(struct worker *w) {
  bool is_to_exec = below(w, 2);
  pid_t child = fork();
  if (child == 0) {
    w->random++;
    scribble(w);
    evict_all();
    verify(w);
    if (is_to_exec) execl("/proc/self/exe", "stress", "0", "0", NULL);
    _exit(is_to_exec);
  }
  scribble(w);
  CHECK(status_of(child) == 0);
}

static void *work(void *argument) {
  static void (*const steps[])(struct worker *) = {
      scribble, scribble, verify, reallocate, resize, resize, trim, discard, copy_through_file, fork_and_use};
  struct worker *w = argument;
  w->model = (char *)syscall(SYS_mmap, NULL, MAX_BYTES, READ_WRITE, ANONYMOUS, -1, 0);
  reallocate(w);
  for (int step = 0; step < w->steps; step++) {
    steps[below(w, sizeof steps / sizeof *steps)](w);
    if (below(w, 4) == 0) evict_all();
  }
  verify(w);
  return NULL;
}

static atomic_ulong *tally, counted;
static atomic_bool is_over;

static void count_at(size_t frame) {
  tally[frame % (TALLY_BYTES / FRAME) * FRAME / sizeof *tally]++;
  counted++;
}

static void on_alarm(int signal) {
  (void)signal;
  count_at(counted);
}

static void *count(void *unused) {
  while (!is_over) {
    for (size_t frame = 0; frame < 4096; frame++) count_at(frame);
    usleep(200);
  }
  return unused;
}

int main(int argc, char **argv) {
  CHECK(argc == 3);
  if (atoi(argv[2]) == 0) return holds(filled(malloc(MIB), MIB, 1), 0, MIB, 1) ? 0 : 1;
  CHECK((tally = calloc(1, TALLY_BYTES)));
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART}, NULL);
  ualarm(5000, 5000);

  struct worker workers[WORKERS];
  pthread_t threads[WORKERS + COUNTERS];
  for (int at = 0; at < WORKERS; at++) {
    workers[at] =
        (struct worker){.random = strtoull(argv[1], NULL, 10) * WORKERS + at, .steps = atoi(argv[2])};
    CHECK(pthread_create(&threads[at], NULL, work, &workers[at]) == 0);
  }
  for (int at = 0; at < COUNTERS; at++) CHECK(pthread_create(&threads[WORKERS + at], NULL, count, NULL) == 0);
  for (int at = 0; at < WORKERS + COUNTERS; at++) {
    is_over = at >= WORKERS;
    pthread_join(threads[at], NULL);
  }

  signal(SIGALRM, SIG_IGN);
  unsigned long total = 0;
  for (size_t at = 0; at < TALLY_BYTES / sizeof *tally; at++) total += tally[at];
  CHECK(total == counted);
  for (int at = 0; at < WORKERS; at++) printf("%016lx\n", workers[at].digest);
}
