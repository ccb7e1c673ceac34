// Usage: habits NAME
// The rarer things that programs do to their memory, each to a buffer that has been paged out. With no NAME,
// it lists them.
#include <setjmp.h>
#include <spawn.h>

#include "check.h"

#define BYTES (4 * MIB)
#define SEED 7

static char *buffer;

static void is_intact(void) {
  evict_all();
  CHECK(holds(buffer, 0, BYTES, SEED));
}

static void closes_every_descriptor(void) {
  for (int fd = 3; fd < 1024; fd++) close(fd);
  is_intact();
}

static void *outlive_main(void *unused) {
  is_intact();
  return unused;
}

static void ends_main_before_its_threads(void) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, outlive_main, NULL) == 0);
  puts("done");
  pthread_exit(NULL);
}

static void forks_and_leaves_the_child_to_go_on(void) {
  int parent_lives[2];
  CHECK(pipe(parent_lives) == 0);
  if (fork() != 0) _exit(0);
  close(parent_lives[1]);
  CHECK(read(parent_lives[0], &(char){0}, 1) == 0);
  if (fork() != 0) _exit(0);
  is_intact();
}

static void look(void) {
  CHECK(buffer[0] == pattern(0, SEED));
}

static void uses_it_in_fork_handlers(void) {
  pthread_atfork(evict_all, look, look);
  pid_t child = fork();
  if (child == 0) _exit(0);
  CHECK(status_of(child) == 0);
}

// Such a child may be denied the buffer, but never given zeros for it.
static void forks_by_a_raw_system_call(void) {
  pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
  if (child == 0) {
    signal(SIGSEGV, _exit);
    _exit(holds(buffer, 0, BYTES, SEED) ? 0 : 1);
  }
  CHECK(WEXITSTATUS(status_of(child)) != 1);
}

static void spawns_a_program(void) {
  pid_t child;
  CHECK(posix_spawnp(&child, "true", NULL, NULL, (char *[]){"true", NULL}, environ) == 0);
  CHECK(status_of(child) == 0);
  is_intact();
}

static void wipes_part_on_fork(void) {
  CHECK(madvise(buffer + FRAME, MIB, MADV_WIPEONFORK) == 0);
  pid_t child = fork();
  if (child == 0) {
    evict_all();
    _exit(!(holds(buffer, 0, FRAME, SEED) && is_zeros(buffer + FRAME, MIB) &&
            holds(buffer, MIB + FRAME, BYTES, SEED)));
  }
  CHECK(status_of(child) == 0);
  is_intact();
}

static void punches_a_hole_and_maps_a_file_there(void) {
  int fd = memfd_create("hole", 0);
  char *hole = buffer + MIB + FRAME;
  CHECK(ftruncate(fd, FRAME) == 0 && munmap(hole, 2 * FRAME) == 0);
  CHECK(mmap(hole, FRAME, READ_WRITE, MAP_PRIVATE | MAP_FIXED_NOREPLACE, fd, 0) == hole);
  for (int round = 0; round < 2; round++) {
    CHECK(holds(buffer, 0, MIB + FRAME, SEED) && holds(buffer, MIB + 3 * FRAME, BYTES, SEED));
    CHECK((*hole)++ == round);
    evict_all();
  }
}

static void maps_over_part(void) {
  size_t from = MIB / 2, to = from + 2 * MIB;
  CHECK(mmap(buffer, MIB, READ_WRITE, MAP_PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED && errno == EBADF);
  CHECK(mmap(buffer + from, to - from, READ_WRITE, ANONYMOUS | MAP_FIXED, -1, 0) == buffer + from);
  evict_all();
  CHECK(is_zeros(buffer + from, to - from));
  filled(buffer + from, to - from, SEED + 1);
  evict_all();
  CHECK(holds(buffer, 0, from, SEED) && holds(buffer + from, 0, to - from, SEED + 1) &&
        holds(buffer, to, BYTES, SEED));
}

static void remaps_to_a_place_of_its_choice(void) {
  char *place = filled(mapped(BYTES + MIB), BYTES + MIB, 0) + FRAME;
  CHECK((buffer = mremap(buffer, BYTES, BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, place)) == place);
  is_intact();
}

static void shrinks_and_grows_in_place(void) {
  size_t kept = MIB + FRAME;
  CHECK(mremap(buffer, BYTES, kept, 0) == buffer && mremap(buffer, kept, BYTES, 0) == buffer);
  evict_all();
  CHECK(holds(buffer, 0, kept, SEED) && is_zeros(buffer + kept, BYTES - kept));
}

static sigjmp_buf trapped;

static void on_trap(int signal) {
  siglongjmp(trapped, signal);
}

static void traps_on_a_guard_frame(void) {
  volatile char *guard = buffer + MIB + FRAME;
  signal(SIGSEGV, on_trap);
  filled(buffer, BYTES, SEED);
  CHECK(mprotect((void *)guard, FRAME, PROT_NONE) == 0 && mprotect(buffer, MIB, PROT_READ) == 0);
  evict_all();
  if (sigsetjmp(trapped, 1) == 0) CHECK(*guard && !"the guard traps");
  CHECK(holds(buffer, 0, MIB + FRAME, SEED));
  CHECK(mprotect(buffer, BYTES, READ_WRITE) == 0);
  is_intact();
}

static void locks_part(void) {
  CHECK(holds(buffer, 0, BYTES, SEED));
  buffer[MIB] ^= 2;
  CHECK(mlock(buffer + FRAME, FRAME) == 0 && mlock(buffer + MIB + FRAME, FRAME) == 0);
  evict_all();
  buffer[FRAME] ^= 2;
  CHECK(munlock(buffer, BYTES) == 0);
  evict_all();
  buffer[MIB] ^= 2;
  buffer[FRAME] ^= 2;
  is_intact();
}

// It is refused to a user whose limit is low, and that is a case too.
static void locks_everything(void) {
  CHECK(holds(buffer, 0, MIB, SEED));
  mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
  buffer[2 * MIB] ^= 2;
  evict_all();
  buffer[0] ^= 2;
  CHECK(munlockall() == 0);
  evict_all();
  buffer[0] ^= 2;
  buffer[2 * MIB] ^= 2;
  is_intact();
}

static void on_own_stack(int signal) {
  (void)signal;
  evict_all();
}

static void *raise_on_own_stack(void *unused) {
  CHECK(sigaltstack(&(stack_t){.ss_sp = malloc(MIB), .ss_size = MIB}, NULL) == 0);
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_own_stack, .sa_flags = SA_ONSTACK}, NULL);
  raise(SIGUSR1);
  uses_it_in_fork_handlers();
  return unused;
}

static void runs_on_stacks_from_malloc(void) {
  pthread_t thread;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  CHECK(pthread_attr_setstack(&attributes, valloc(2 * MIB), 2 * MIB) == 0);
  CHECK(pthread_create(&thread, &attributes, raise_on_own_stack, NULL) == 0 &&
        pthread_join(thread, NULL) == 0);
  is_intact();
}

static void sends_it_through_a_socket(void) {
  int ends[2];
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  pid_t child = fork();
  if (child == 0) _exit(send(ends[1], buffer, BYTES, 0) != BYTES);
  buffer = malloc(BYTES + MIB);
  CHECK(recv(ends[0], buffer, BYTES, MSG_WAITALL) == BYTES && status_of(child) == 0);
  CHECK(write(ends[1], "short", 5) == 5 && read(ends[0], buffer + BYTES, MIB) == 5);
  is_intact();
}

static void gives_it_to_stdio(void) {
  FILE *stream = tmpfile();
  char *text = malloc(BYTES + 1), *copy = malloc(BYTES + 1);
  text[BYTES] = '\0';
  CHECK(stream && setvbuf(stream, buffer, _IOFBF, BYTES) == 0);
  filled(text, BYTES, SEED);
  evict_all();
  CHECK(fputs(text, stream) >= 0);
  evict_all();
  rewind(stream);
  CHECK(fread(copy, 1, BYTES + 1, stream) == BYTES && holds(copy, 0, BYTES, SEED) && fclose(stream) == 0);
}

// It is longer than the budget, so its start has left again by the time that printf has found its end.
static void prints_a_long_string(void) {
  const int length = 9 * MIB;
  FILE *stream = tmpfile();
  char *text = filled(calloc(length + 1, 1), length, SEED);
  CHECK(stream && fprintf(stream, "%d%s", 1, "<") == 2);
  CHECK(fprintf(stream, "%s>", text) == length + 1 && fflush(stream) == 0);
  CHECK(dprintf(fileno(stream), "%s>", text) == length + 1);
  const char *file = mmap(NULL, 2 * length + 4, PROT_READ, MAP_SHARED, fileno(stream), 0);
  CHECK(file != MAP_FAILED && memcmp(file, "1<", 2) == 0);
  for (const char *at = file + 2; at < file + 2 * length; at += length + 1)
    CHECK(holds(at, 0, length, SEED) && at[length] == '>');
}

static void asks_for_the_impossible(void) {
  volatile size_t huge = SIZE_MAX / 2;
  char *block = filled(malloc(BYTES), BYTES, SEED);
  CHECK(!malloc(huge) && errno == ENOMEM && !malloc(2 * huge + 1) && !calloc(huge, 4) &&
        !realloc(block, huge));
  CHECK(posix_memalign((void **)&block, 24, BYTES) == EINVAL && holds(block, 0, BYTES, SEED));
  CHECK(munmap(buffer + 1, MIB) < 0 && errno == EINVAL);
  CHECK(mremap(buffer, BYTES, huge, MREMAP_MAYMOVE) == MAP_FAILED);
  is_intact();
}

int main(int argc, char **argv) {
#define HABIT(name) \
  { #name, name }
  static const struct {
    const char *name;
    void (*run)(void);
  } habits[] = {
      HABIT(closes_every_descriptor),
      HABIT(ends_main_before_its_threads),
      HABIT(forks_and_leaves_the_child_to_go_on),
      HABIT(uses_it_in_fork_handlers),
      HABIT(forks_by_a_raw_system_call),
      HABIT(spawns_a_program),
      HABIT(wipes_part_on_fork),
      HABIT(punches_a_hole_and_maps_a_file_there),
      HABIT(maps_over_part),
      HABIT(remaps_to_a_place_of_its_choice),
      HABIT(shrinks_and_grows_in_place),
      HABIT(traps_on_a_guard_frame),
      HABIT(locks_part),
      HABIT(locks_everything),
      HABIT(runs_on_stacks_from_malloc),
      HABIT(sends_it_through_a_socket),
      HABIT(gives_it_to_stdio),
      HABIT(prints_a_long_string),
      HABIT(asks_for_the_impossible),
  };
  for (size_t at = 0; at < sizeof habits / sizeof *habits; at++) {
    if (argc == 1) puts(habits[at].name);
    if (argc == 1 || strcmp(argv[1], habits[at].name) != 0) continue;
    buffer = filled(mapped(BYTES), BYTES, SEED);
    evict_all();
    habits[at].run();
    puts("done");
  }
}
