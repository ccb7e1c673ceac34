// Hooks for send, recv and related calls. See bounce.h.
#include "bounce.h"
#include "pager/real.h"

struct socket_call {
  struct bounce bounce;
  int fd, flags;
  struct msghdr *message;
};

// The address and the control data go with the first piece.
static ssize_t call_on_piece(struct bounce *bounce, struct iovec piece, size_t done) {
  const struct socket_call *call = (struct socket_call *)bounce;
  struct msghdr message = done == 0 ? *call->message : (struct msghdr){0};
  message.msg_iov = &piece;
  message.msg_iovlen = 1;
  if (!bounce->is_input) return REAL(sendmsg)(call->fd, &message, call->flags);
  ssize_t got = REAL(recvmsg)(call->fd, &message, call->flags);
  if (got >= 0 && done == 0) {
    call->message->msg_namelen = message.msg_namelen;
    call->message->msg_controllen = message.msg_controllen;
    call->message->msg_flags = message.msg_flags;
  }
  return got;
}

static ssize_t run(int fd, struct msghdr *message, int flags, bool is_input) {
  bool is_last = is_input && (flags & (MSG_WAITALL | MSG_PEEK)) != MSG_WAITALL;
  struct socket_call call = {{is_input, call_on_piece, is_last}, fd, flags, message};
  return bounce_run(&call.bounce, message->msg_iov, message->msg_iovlen);
}

HOOK ssize_t recvmsg(int fd, struct msghdr *message, int flags) {
  if (!message || !bounce_is_needed_for(message->msg_iov, message->msg_iovlen))
    return REAL(recvmsg)(fd, message, flags);
  return run(fd, message, flags, true);
}

HOOK ssize_t sendmsg(int fd, const struct msghdr *message, int flags) {
  if (!message || !bounce_is_needed_for(message->msg_iov, message->msg_iovlen))
    return REAL(sendmsg)(fd, message, flags);
  return run(fd, (struct msghdr *)message, flags, false);
}

HOOK ssize_t recvfrom(int fd, void *to, size_t bytes, int flags, __SOCKADDR_ARG sender, socklen_t *length) {
  if (!bounce_is_needed((uintptr_t)to, bytes)) return REAL(recvfrom)(fd, to, bytes, flags, sender, length);
  struct msghdr message = {.msg_name = sender.__sockaddr__,
                           .msg_namelen = length ? *length : 0,
                           .msg_iov = &(struct iovec){to, bytes},
                           .msg_iovlen = 1};
  ssize_t got = run(fd, &message, flags, true);
  if (length && message.msg_name) *length = message.msg_namelen;
  return got;
}

HOOK ssize_t sendto(int fd, const void *from, size_t bytes, int flags, __CONST_SOCKADDR_ARG receiver,
                    socklen_t length) {
  if (!bounce_is_needed((uintptr_t)from, bytes))
    return REAL(sendto)(fd, from, bytes, flags, receiver, length);
  struct msghdr message = {.msg_name = (void *)receiver.__sockaddr__,
                           .msg_namelen = length,
                           .msg_iov = &(struct iovec){(void *)from, bytes},
                           .msg_iovlen = 1};
  return run(fd, &message, flags, false);
}

HOOK ssize_t recv(int fd, void *to, size_t bytes, int flags) {
  return recvfrom(fd, to, bytes, flags, NULL, NULL);
}

HOOK ssize_t send(int fd, const void *from, size_t bytes, int flags) {
  return sendto(fd, from, bytes, flags, NULL, 0);
}
