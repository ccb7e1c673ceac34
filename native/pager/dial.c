#include "dial.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/time.h>
#include <sys/un.h>

#include "bounds.h"
#include "config.h"
#include "real.h"
#include "window.h"

static bool connect_to_node(int fd) {
  struct timeval patience = {.tv_sec = NODE_SILENCE_SECONDS};
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  // The socket's path may be too long for an address, but the path of a descriptor for it never is.
  int file = open(config.socket, O_PATH | O_CLOEXEC);
  if (file < 0) return false;
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "/proc/thread-self/fd/%d", file);
  bool is_connected = TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&address, sizeof address)) == 0;
  close(file);
  return is_connected;
}

static bool receive_all(int fd, uint8_t *to, size_t bytes) {
  for (ssize_t got; bytes > 0; to += got, bytes -= (size_t)got) {
    got = TEMP_FAILURE_RETRY(REAL(read)(fd, to, bytes));
    if (got == 0) errno = ECONNRESET;
    if (got <= 0) return false;
  }
  return true;
}

static bool greet(int fd, uint64_t parent_id, struct reply *reply) {
  struct request request;
  request_begin(&request, "PagerOpen", 0);
  request_number(&request, "replicas", config.replicas);
  request_number(&request, "slots", window_slots());
  if (parent_id) request_number(&request, "parent_id", parent_id);
  if (REAL(sendto)(fd, request.bytes, request.length, MSG_NOSIGNAL, NULL, 0) < 0) return false;

  uint8_t message[1024];
  if (!receive_all(fd, message, LENGTH_BYTES)) return false;
  size_t bytes = message_bytes(message);
  errno = EPROTO;
  return bytes <= sizeof message && receive_all(fd, message + LENGTH_BYTES, bytes - LENGTH_BYTES) &&
         reply_parse(reply, message, bytes);
}

void dial(struct line *line, uint64_t parent_id) {
  struct reply reply;
  int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  *line = (struct line){.fd = -1};
  if (fd < 0 || !connect_to_node(fd) || !greet(fd, parent_id, &reply)) {
    snprintf(line->problem, sizeof line->problem, "This machine's node cannot be reached (%s).",
             strerror(errno));
  } else if (reply.is_error) {
    memcpy(line->problem, reply.problem, sizeof line->problem);
  } else {
    *line = (struct line){.fd = fd, .pager_id = reply.pager_id, .window = reply.window};
    return;
  }
  if (fd >= 0) close(fd);
}
