// The few calls of Node-API that the launcher uses. Its ABI is stable, so building needs none of Node's
// headers.
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef struct napi_env__ *napi_env;
typedef struct napi_value__ *napi_value;
typedef struct napi_callback_info__ *napi_callback_info;
typedef napi_value (*napi_callback)(napi_env env, napi_callback_info info);

#define NAPI_OK 0
#define NAPI_AUTO_LENGTH SIZE_MAX

int napi_create_function(napi_env env, const char *name, size_t length, napi_callback callback, void *data,
                         napi_value *result);
int napi_create_int32(napi_env env, int32_t value, napi_value *result);
int napi_get_buffer_info(napi_env env, napi_value value, void **data, size_t *length);
int napi_get_cb_info(napi_env env, napi_callback_info info, size_t *argc, napi_value *argv, napi_value *self,
                     void **data);
int napi_get_value_int32(napi_env env, napi_value value, int32_t *result);
int napi_set_named_property(napi_env env, napi_value object, const char *name, napi_value value);
