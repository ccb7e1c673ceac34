#include "node.h"

#include <errno.h>
#include <poll.h>
#include <string.h>

#include "bounds.h"
#include "clock.h"
#include "real.h"

static struct line line;
static struct node_listener listener;
static uint8_t inbox[PAGE_BYTES + 1024];  // The part of one reply received so far.
static size_t inbox_bytes;
static size_t unanswered;

// The timeout is counted second by second, so that time for which this process was stopped does not count.
#define SECOND_MS 1000
static struct silence {
  int seconds;
  int64_t counted_at_ms;
} silence;

static void note_progress(void) {
  silence = (struct silence){0, now_ms()};
}

static bool is_silent_too_long(void) {
  if (unanswered > 0 && now_ms() - silence.counted_at_ms >= SECOND_MS)
    silence = (struct silence){silence.seconds + 1, now_ms()};
  return silence.seconds >= NODE_SILENCE_SECONDS;
}

void node_attach(const struct line *opened, struct node_listener given) {
  line = *opened;
  listener = given;
  inbox_bytes = unanswered = 0;
  // Room for a whole page saves waking both sides several times for each. The kernel may grant less.
  setsockopt(line.fd, SOL_SOCKET, SO_SNDBUF, &(int){2 * PAGE_BYTES}, sizeof(int));
}

const struct line *node_line(void) {
  return &line;
}

static void hang_up(const char *cause) {
  close(line.fd);
  line.fd = -1;
  unanswered = 0;
  snprintf(line.problem, sizeof line.problem, "This machine's node %s. `memcli logs` may say why.", cause);
  listener.on_lost(line.problem);
}

static size_t awaited_bytes(void) {
  return inbox_bytes < LENGTH_BYTES ? LENGTH_BYTES : message_bytes(inbox);
}

static bool deliver(void) {
  struct reply reply;
  if (!reply_parse(&reply, inbox, inbox_bytes)) return false;
  inbox_bytes = 0;
  unanswered--;
  if (reply.rid != 0) listener.on_reply(&reply);
  return true;
}

void node_receive(void) {
  if (line.fd < 0) return;
  ssize_t got;
  do {
    got =
        REAL(recvfrom)(line.fd, inbox + inbox_bytes, awaited_bytes() - inbox_bytes, MSG_DONTWAIT, NULL, NULL);
    if (got <= 0) break;
    note_progress();
    inbox_bytes += (size_t)got;
  } while (inbox_bytes < awaited_bytes() && awaited_bytes() <= sizeof inbox);

  if (got > 0) {
    if (awaited_bytes() > sizeof inbox || !deliver()) hang_up("sent something that is not a reply");
  } else if (got == 0 || errno != EAGAIN) {
    hang_up("has stopped");
  } else if (is_silent_too_long()) {
    hang_up("has stopped answering");
  }
}

int node_patience_ms(void) {
  return unanswered > 0 ? SECOND_MS : -1;
}

static void await(short events) {
  poll(&(struct pollfd){.fd = line.fd, .events = events}, 1, node_patience_ms());
  node_receive();
}

void node_await(void) {
  await(POLLIN);
}

// It reads while it waits to write, because the node stops reading from a client that does not take its
// replies.
static void send_all(const char *bytes, size_t length) {
  while (length > 0 && line.fd >= 0) {
    ssize_t sent = REAL(sendto)(line.fd, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL, NULL, 0);
    if (sent >= 0) {
      bytes += sent;
      length -= (size_t)sent;
      note_progress();
    } else if (errno == EAGAIN) {
      await(POLLIN | POLLOUT);
    } else {
      hang_up("has stopped");
    }
  }
}

void node_send(const struct request *request, const char *data, size_t data_bytes) {
  if (line.fd < 0) {
    listener.on_lost(line.problem);
    return;
  }
  if (unanswered++ == 0) note_progress();
  send_all((const char *)request->bytes, request->length);
  send_all(data, data_bytes);
}
