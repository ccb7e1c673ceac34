// Memory that is shared with the node (the `window`), divided into slots of one page. A request names a slot
// in place of sending a page through the socket, which remains the fallback.
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "wire.h"

// The number of slots to ask the node for. They count against --resident.
size_t window_slots(void);

// Maps the node's file. If that fails, there is no window.
void window_open(const struct shared_file *file);
// Hands out no more slots. A node that has stopped answering may still write to those that it was given.
void window_close(void);

// Whether there is a window, and every slot is in use until a reply arrives.
bool window_is_full(void);
// Returns a free slot, or NULL if there is none.
char *window_take(void);
void window_give_back(char *slot);

// Whether these bytes are a slot.
bool window_holds(const char *bytes);
size_t window_number_of(const char *slot);
