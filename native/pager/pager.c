#include "pager.h"

#include <dlfcn.h>
#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <string.h>
#include <sys/syscall.h>

#include "config.h"
#include "figures.h"
#include "frames.h"
#include "layout.h"
#include "node.h"
#include "real.h"
#include "residency.h"
#include "say.h"
#include "transfer.h"

#ifndef CLOSE_RANGE_UNSHARE
#define CLOSE_RANGE_UNSHARE 2
#endif

static _Atomic pid_t owner;  // The process in which the thread was started, or 0.
static bool has_failed;
static struct line line;
static bool is_resuming;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct interruptions {
  sigset_t signals;
  int cancellation;
} holder_had;

// A job is copied here, because the stack of the thread that asks may itself be paged out.
static struct job job;
static atomic_bool has_job;
static int job_result;
static sem_t is_done;
// The program's threads have no descriptor with which to wake the pager, so they fault on this frame.
static volatile char *doorbell;

// A program may close all its descriptors, and closing the userfaultfd would turn absent pages into zeros. So
// this thread switches to a descriptor table of its own, which holds only `kept`.
static bool leave_descriptor_table(int kept) {
  return syscall(SYS_close_range, kept + 1, ~0u, CLOSE_RANGE_UNSHARE) == 0 &&
         (kept <= 0 || syscall(SYS_close_range, 0, kept - 1, 0) == 0);
}

static bool install_doorbell(void) {
  doorbell = map_private(config.frame_bytes);
  return doorbell && REAL(madvise)((void *)doorbell, config.frame_bytes, MADV_DONTFORK) == 0 &&
         uffd_watch(span_at((uintptr_t)doorbell, config.frame_bytes));
}

// Returns the userfaultfd, or -1 with the cause in `line.problem`.
static int set_up(void) {
  int uffd = leave_descriptor_table(is_resuming ? line.fd : -1) ? uffd_start() : -1;
  if (uffd < 0 || !install_doorbell() || !frames_start()) {
    snprintf(line.problem, sizeof line.problem, "The kernel refused (%s). See `memcli doctor`.",
             strerror(errno));
    return -1;
  }
  if (!is_resuming) dial(&line, 0);
  if (!is_resuming && line.fd < 0) return -1;
  transfer_start(&line);
  if (is_resuming) layout_resume();
  return uffd;
}

static void do_any_job(void) {
  if (!atomic_exchange(&has_job, false)) return;
  job_result = job.work(&job);
  figures_update();
  sem_post(&is_done);
  residency_trim();
}

static int sooner(int a_ms, int b_ms) {
  return a_ms < 0 || (b_ms >= 0 && b_ms < a_ms) ? b_ms : a_ms;
}

static void *serve(void *unused) {
  (void)unused;
  int uffd = set_up();
  has_failed = uffd < 0;
  sem_post(&is_done);
  while (uffd >= 0) {
    int chores_ms = residency_retry_stranded();
    chores_ms = sooner(chores_ms, figures_update());
    struct pollfd sources[] = {{.fd = uffd, .events = POLLIN}, {.fd = node_line()->fd, .events = POLLIN}};
    poll(sources, 2, sooner(chores_ms, node_patience_ms()));
    node_receive();
    struct fault fault;
    // The doorbell is in no region, so it is answered as any stray fault is.
    if (uffd_next_fault(&fault)) residency_on_fault(fault);
    do_any_job();
  }
  return NULL;
}

static void await_pager(void) {
  while (sem_wait(&is_done) < 0) continue;
}

// After main() calls pthread_exit, glibc ends the process when its count of threads reaches 0. This thread
// never ends, so it is taken out of the count, which glibc shows to debuggers.
static atomic_uint *thread_count;

__attribute__((constructor)) static void find_thread_count(void) {
  thread_count = dlsym(RTLD_DEFAULT, "__nptl_nthreads");
  if (!thread_count) dlerror();  // The program must not find this error.
}

// The new thread inherits the lock's signal mask, so no handler of the program's ever runs on it.
static bool spawn(void) {
  pthread_t thread;
  sem_init(&is_done, 0, 0);
  int error = pthread_create(&thread, NULL, serve, NULL);
  if (error) {
    snprintf(line.problem, sizeof line.problem, "No thread could be started (%s).", strerror(error));
    has_failed = true;
    return false;
  }
  pthread_detach(thread);
  await_pager();
  if (has_failed) return false;
  if (thread_count) --*thread_count;
  owner = getpid();
  return true;
}

bool pager_start(void) {
  if (owner) return pager_is_running();
  pager_lock();
  if (!owner && !has_failed && !spawn()) say("warning: Its memory is not paged. %s", line.problem);
  pager_unlock();
  return owner != 0;
}

bool pager_is_running(void) {
  return owner == getpid();
}

bool pager_covers(struct span span) {
  return owner && pages_first(span) && pager_is_running();
}

void pager_lock(void) {
  struct interruptions had;
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &had.signals);
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &had.cancellation);
  pthread_mutex_lock(&lock);
  holder_had = had;
}

void pager_unlock(void) {
  struct interruptions had = holder_had;
  pthread_mutex_unlock(&lock);
  pthread_setcancelstate(had.cancellation, NULL);
  pthread_sigmask(SIG_SETMASK, &had.signals, NULL);
}

// The job is posted before the doorbell frame is dropped, and the pager checks for a job after it fills that
// frame. So if an earlier fault fills it in between, the wake-up is lost but the job is not.
int pager_run_locked(struct job given) {
  job = given;
  has_job = true;
  munlock((void *)doorbell, config.frame_bytes);  // The program may have called mlockall.
  REAL(madvise)((void *)doorbell, config.frame_bytes, MADV_DONTNEED);
  (void)*doorbell;
  await_pager();
  return job_result;
}

int pager_run(struct job given) {
  pager_lock();
  int result = pager_run_locked(given);
  pager_unlock();
  return result;
}

void pager_resume(const struct line *inherited) {
  residency_thaw();
  figures_reset();
  is_resuming = true;
  line = *inherited;
  if (!spawn())
    die("error: A forked process cannot have its paged memory, so it was ended. %s", line.problem);
  if (line.fd >= 0) close(line.fd);
}
