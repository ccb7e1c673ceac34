// The subset of the local socket's MessagePack that paging needs: length-prefixed flat maps. See
// docs/internals/protocol.md.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LENGTH_BYTES 4

struct request {
  uint8_t bytes[320];
  size_t length;
};

// The reply will echo `rid`. A request is ready to send after any of these calls.
void request_begin(struct request *request, const char *command, uint64_t rid);
void request_number(struct request *request, const char *name, uint64_t value);
// The text is cut at 64 bytes.
void request_text(struct request *request, const char *name, const char *text);
// The last field. Its bytes are sent after the request's.
void request_data(struct request *request, size_t data_bytes);

// A file that the node has open. The path is empty if there is none.
struct shared_file {
  char path[64];
  uint64_t device, inode;
};

struct reply {
  uint64_t rid;
  uint64_t pager_id;
  struct shared_file window;
  const char *data;  // It points into the message.
  size_t data_bytes;
  bool is_error;
  char problem[512];
};

// Returns a message's size, including its LENGTH_BYTES prefix, from that prefix.
size_t message_bytes(const uint8_t *message);
// Returns false for anything but one whole map.
bool reply_parse(struct reply *reply, const uint8_t *message, size_t bytes);
