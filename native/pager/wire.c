#include "wire.h"

#include <stdio.h>
#include <string.h>

enum {
  FIXMAP = 0x80,
  FIXARRAY = 0x90,
  FIXSTR = 0xa0,
  NIL = 0xc0,
  FALSE = 0xc2,
  TRUE = 0xc3,
  BIN8 = 0xc4,
  BIN32 = 0xc6,
  FLOAT32 = 0xca,
  FLOAT64 = 0xcb,
  UINT8 = 0xcc,
  UINT64 = 0xcf,
  INT64 = 0xd3,
  STR8 = 0xd9,
  STR32 = 0xdb,
  ARRAY16 = 0xdc,
  ARRAY32 = 0xdd,
  MAP16 = 0xde,
  MAP32 = 0xdf,
  NEGATIVE_FIXINT = 0xe0,
};

#define MAX_TEXT_BYTES 64

static void store_big_endian(uint8_t *to, uint64_t value, size_t width) {
  for (; width > 0; value >>= 8) to[--width] = (uint8_t)value;
}

static uint64_t load_big_endian(const uint8_t *from, size_t width) {
  uint64_t value = 0;
  while (width-- > 0) value = value << 8 | *from++;
  return value;
}

static void put(struct request *request, uint8_t tag, uint64_t value, size_t width) {
  request->bytes[request->length] = tag;
  store_big_endian(request->bytes + request->length + 1, value, width);
  request->length += 1 + width;
}

static void put_text(struct request *request, const char *text) {
  size_t length = strnlen(text, MAX_TEXT_BYTES);
  put(request, STR8, length, 1);
  memcpy(request->bytes + request->length, text, length);
  request->length += length;
}

static void end_field(struct request *request, size_t following_bytes) {
  request->bytes[LENGTH_BYTES]++;  // The map's count.
  store_big_endian(request->bytes, request->length - LENGTH_BYTES + following_bytes, LENGTH_BYTES);
}

void request_begin(struct request *request, const char *command, uint64_t rid) {
  request->length = LENGTH_BYTES;
  put(request, FIXMAP, 0, 0);
  request_text(request, "cmd", command);
  request_number(request, "rid", rid);
}

void request_number(struct request *request, const char *name, uint64_t value) {
  put_text(request, name);
  put(request, UINT64, value, 8);
  end_field(request, 0);
}

void request_text(struct request *request, const char *name, const char *text) {
  put_text(request, name);
  put_text(request, text);
  end_field(request, 0);
}

void request_data(struct request *request, size_t data_bytes) {
  put_text(request, "data");
  put(request, BIN32, data_bytes, 4);
  end_field(request, data_bytes);
}

size_t message_bytes(const uint8_t *message) {
  return LENGTH_BYTES + load_big_endian(message, LENGTH_BYTES);
}

struct cursor {
  const uint8_t *at, *end;
};

struct value {
  enum { NUMBER, BYTES, MAP, ARRAY, OTHER } kind;
  uint64_t number;  // Or the length of bytes, a map or an array.
  const char *bytes;
};

// A tag says what kind of value follows, and either holds its number or says how wide that is.
static bool read_tag(uint8_t tag, struct value *value, size_t *width) {
  // clang-format off
  if      (tag < FIXMAP)                     value->kind = NUMBER, value->number = tag;
  else if (tag < FIXARRAY)                   value->kind = MAP,    value->number = tag - FIXMAP;
  else if (tag < FIXSTR)                     value->kind = ARRAY,  value->number = tag - FIXARRAY;
  else if (tag < NIL)                        value->kind = BYTES,  value->number = tag - FIXSTR;
  else if (tag >= BIN8 && tag <= BIN32)      value->kind = BYTES,  *width = 1u << (tag - BIN8);
  else if (tag >= STR8 && tag <= STR32)      value->kind = BYTES,  *width = 1u << (tag - STR8);
  else if (tag >= UINT8 && tag <= INT64)     value->kind = NUMBER, *width = 1u << (tag - UINT8) % 4;
  else if (tag == FLOAT32 || tag == FLOAT64) value->kind = OTHER,  *width = 4u << (tag - FLOAT32);
  else if (tag == ARRAY16 || tag == ARRAY32) value->kind = ARRAY,  *width = 2u << (tag - ARRAY16);
  else if (tag == MAP16 || tag == MAP32)     value->kind = MAP,    *width = 2u << (tag - MAP16);
  else if (tag == NIL || tag == FALSE || tag == TRUE || tag >= NEGATIVE_FIXINT) value->kind = OTHER;
  else return false;
  // clang-format on
  return true;
}

// For a map or an array, it reads only the length.
static bool read_value(struct cursor *cursor, struct value *value) {
  size_t width = 0;
  if (cursor->at == cursor->end || !read_tag(*cursor->at++, value, &width)) return false;
  if (width > (size_t)(cursor->end - cursor->at)) return false;
  if (width > 0) value->number = load_big_endian(cursor->at, width);
  cursor->at += width;
  if (value->kind != BYTES) return true;
  if (value->number > (size_t)(cursor->end - cursor->at)) return false;
  value->bytes = (const char *)cursor->at;
  cursor->at += value->number;
  return true;
}

static uint64_t values_inside(const struct value *value) {
  return value->kind == MAP ? 2 * value->number : value->kind == ARRAY ? value->number : 0;
}

// A newer node may add fields of any type.
static bool skip_inside(struct cursor *cursor, const struct value *outer) {
  struct value inner;
  for (uint64_t left = values_inside(outer); left > 0; left += values_inside(&inner) - 1)
    if (!read_value(cursor, &inner)) return false;
  return true;
}

static bool is_text(const struct value *value, const char *text) {
  return value->kind == BYTES && value->number == strlen(text) && !memcmp(value->bytes, text, value->number);
}

static void take_field(struct reply *reply, const struct value *name, const struct value *value) {
  if (is_text(name, "res")) reply->is_error = is_text(value, "Error");
  if (value->kind == NUMBER && is_text(name, "rid")) reply->rid = value->number;
  if (value->kind == NUMBER && is_text(name, "pager_id")) reply->pager_id = value->number;
  if (value->kind == NUMBER && is_text(name, "device")) reply->window.device = value->number;
  if (value->kind == NUMBER && is_text(name, "inode")) reply->window.inode = value->number;
  if (value->kind == BYTES && is_text(name, "path"))
    snprintf(reply->window.path, sizeof reply->window.path, "%.*s", (int)value->number, value->bytes);
  if (value->kind == BYTES && is_text(name, "msg"))
    snprintf(reply->problem, sizeof reply->problem, "%.*s", (int)value->number, value->bytes);
  if (value->kind == BYTES && is_text(name, "data")) {
    reply->data = value->bytes;
    reply->data_bytes = value->number;
  }
}

bool reply_parse(struct reply *reply, const uint8_t *message, size_t bytes) {
  struct cursor cursor = {message + LENGTH_BYTES, message + bytes};
  struct value map, name, value;
  *reply = (struct reply){0};
  if (!read_value(&cursor, &map) || map.kind != MAP) return false;
  for (uint64_t field = 0; field < map.number; field++) {
    if (!read_value(&cursor, &name) || name.kind != BYTES) return false;
    if (!read_value(&cursor, &value) || !skip_inside(&cursor, &value)) return false;
    take_field(reply, &name, &value);
  }
  return cursor.at == cursor.end;
}
