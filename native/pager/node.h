// The pager's connection to the node, with many requests under way at once.
#pragma once

#include "dial.h"
#include "wire.h"

// Either may be called from within any of the functions below, and must not send.
struct node_listener {
  void (*on_reply)(const struct reply *reply);  // For a request whose `rid` is not 0.
  void (*on_lost)(const char *problem);         // No request that is under way will be answered.
};

void node_attach(const struct line *line, struct node_listener listener);
const struct line *node_line(void);

// Returns once all of it is sent.
void node_send(const struct request *request, const char *data, size_t data_bytes);
// Processes the replies that have arrived.
void node_receive(void);
// Like `node_receive`, but first waits for input.
void node_await(void);
// Returns how long to wait for input before calling `node_receive` anyway, or -1 for no limit.
int node_patience_ms(void);
