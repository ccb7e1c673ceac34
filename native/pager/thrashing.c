#include "thrashing.h"

#include "clock.h"
#include "config.h"
#include "regions.h"
#include "say.h"

#define INTERVAL_US 1000000
// An episode ends with an interval in which the program waits for less than this share of the time.
#define CALM_PERCENT 25
// An episode deserves a warning once it has lasted this long, with this share of it spent waiting.
#define THRASHING_SECONDS 5
#define THRASHING_PERCENT 50
// It must also have fetched this many pages again, and either mostly out of order or this many times each.
// These are counts, so that a few sweeps cause no warning however slow the pool is.
#define THRASHING_REFETCHES 256
#define THRASHING_PASSES 10

struct period {
  int64_t began_us, waited_us;
};

static struct episode {
  struct period time;
  size_t fetches, random_fetches, distinct_pages;
} episode;
static uint64_t episode_number = 1;
static struct period interval;

static size_t awaited_pages;
static int64_t counted_until_us;
static bool has_warned;

static int waited_percent(struct period period, int64_t now) {
  return (int)(100 * period.waited_us / (now - period.began_us));
}

static bool is_thrashing(int64_t now) {
  return now - episode.time.began_us >= THRASHING_SECONDS * (int64_t)INTERVAL_US &&
         waited_percent(episode.time, now) >= THRASHING_PERCENT &&
         episode.fetches - episode.distinct_pages >= THRASHING_REFETCHES &&
         (2 * episode.random_fetches >= episode.fetches ||
          episode.fetches >= THRASHING_PASSES * episode.distinct_pages);
}

// The --resident, in MiB, that holds this many pages as well as those in transit, with some to spare.
static size_t resident_for(size_t pages) {
  return round_up(pages + pages / 8 + MAX_WINDOW_SLOTS, 16) * PAGE_BYTES / MIB;
}

static void warn(int64_t now) {
  size_t used = 0, busy = 0;
  FOR_EACH_PAGE (page, EVERYWHERE) {
    used += page->state != PAGE_ABSENT || page->copy;
    busy += page->state != PAGE_ABSENT || (page->copy && page->fetched_in == episode_number);
  }
  // Until pages have come back twice on average, much of the working set has not been seen.
  if (episode.fetches < 2 * episode.distinct_pages) busy = used;
  say("warning: The program is thrashing. It spent %d%% of the last %d s waiting for pages, and fetched %zu "
      "MiB. It is working on about %zu MiB of its %zu MiB of paged memory, and --resident is %zumb. Try "
      "--resident %zumb, or have it work on less memory at a time.",
      waited_percent(episode.time, now), (int)((now - episode.time.began_us) / INTERVAL_US),
      episode.fetches * PAGE_BYTES / MIB, busy * PAGE_BYTES / MIB, used * PAGE_BYTES / MIB,
      config.resident_bytes / MIB, resident_for(busy));
  has_warned = true;
}

static void count_time(void) {
  int64_t now = now_us(), waited_us = awaited_pages > 0 ? now - counted_until_us : 0;
  counted_until_us = now;
  interval.waited_us += waited_us;
  episode.time.waited_us += waited_us;
  if (now - interval.began_us < INTERVAL_US) return;
  if (waited_percent(interval, now) < CALM_PERCENT) {
    episode = (struct episode){.time.began_us = now};
    episode_number++;
  } else if (!has_warned && is_thrashing(now)) {
    warn(now);
  }
  interval = (struct period){.began_us = now};
}

void thrashing_note_wait(void) {
  count_time();
  awaited_pages++;
}

void thrashing_note_wake(void) {
  count_time();
  awaited_pages--;
}

void thrashing_note_fetch(struct page *page, bool is_sequential) {
  episode.fetches++;
  episode.random_fetches += !is_sequential;
  episode.distinct_pages += page->fetched_in != episode_number;
  page->fetched_in = episode_number;
}

void thrashing_reset(void) {
  awaited_pages = 0;
  interval = (struct period){0};  // The next count finds this interval calm, and so begins an episode.
}
