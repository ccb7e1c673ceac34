// The system calls that `memcli run` needs and Node lacks. src/cli/memcli/paging/launcher.ts describes each
// function.
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "napi.h"
#include "pager/uffd-open.h"

static napi_value number(napi_env env, int value) {
  napi_value result = NULL;
  napi_create_int32(env, value, &result);
  return result;
}

static napi_value argument(napi_env env, napi_callback_info info) {
  napi_value first = NULL;
  napi_get_cb_info(env, info, &(size_t){1}, &first, NULL, NULL);
  return first;
}

// The argument is a Buffer of words, each ended by a NUL. Returns NULL if it is anything else.
static char *words_in(napi_env env, napi_callback_info info, size_t *bytes) {
  char *words;
  if (napi_get_buffer_info(env, argument(env, info), (void **)&words, bytes) != NAPI_OK) return NULL;
  return *bytes > 0 && words[*bytes - 1] == '\0' ? words : NULL;
}

static napi_value probe(napi_env env, napi_callback_info info) {
  (void)info;
  struct uffd_powers powers;
  int fd = uffd_open(&powers);
  if (fd < 0) return number(env, -errno);
  close(fd);
  return number(env, powers.has_kernel_faults);
}

static napi_value has_capabilities(napi_env env, napi_callback_info info) {
  const char *path = words_in(env, info, &(size_t){0});
  return number(env, path && getxattr(path, "security.capability", NULL, 0) > 0);
}

static napi_value keep_open(napi_env env, napi_callback_info info) {
  int32_t fd = -1;
  napi_get_value_int32(env, argument(env, info), &fd);
  return number(env, fcntl(fd, F_SETFD, 0) < 0 ? -errno : 0);
}

// Undoes Node's changes to the process that would survive an exec.
static void reset_process(void) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  signal(SIGPIPE, SIG_DFL);
  signal(SIGXFSZ, SIG_DFL);
  for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
    fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK);
}

static napi_value execute(napi_env env, napi_callback_info info) {
  size_t bytes, count = 0;
  char *words = words_in(env, info, &bytes);
  if (!words) return number(env, -EINVAL);
  char **list = calloc(bytes + 1, sizeof *list);
  if (!list) return number(env, -ENOMEM);
  for (char *word = words; word < words + bytes; word += strlen(word) + 1) list[count++] = word;
  reset_process();
  execvp(list[0], list + 1);  // Unlike execv, it gives a script with no #! line to the shell.
  int error = errno;
  free(list);
  return number(env, -error);
}

static void export(napi_env env, napi_value exports, const char *name, napi_callback callback) {
  napi_value function;
  if (napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, NULL, &function) == NAPI_OK)
    napi_set_named_property(env, exports, name, function);
}

__attribute__((visibility("default"))) napi_value napi_register_module_v1(napi_env env, napi_value exports) {
  export(env, exports, "probe", probe);
  export(env, exports, "hasCapabilities", has_capabilities);
  export(env, exports, "keepOpen", keep_open);
  export(env, exports, "execute", execute);
  return exports;
}
