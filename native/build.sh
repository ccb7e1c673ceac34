#!/bin/sh
# Usage: build.sh pager.so|launcher.node OUTPUT [FLAG...]
# Compiles the library that programs preload, or the addon that memcli loads. OUTPUT is an absolute path.
set -eu
name=$1 output=$2
shift 2
case $0 in */*) cd "${0%/*}" ;; esac

case $name in
  # Symbols are bound at once, so that the pager's thread never waits for the dynamic linker's lock.
  pager.so) set -- "$@" pager/*.c hooks/*.c -Wl,-z,now,-Bsymbolic-functions -pthread -ldl ;;
  launcher.node) set -- "$@" launcher/*.c pager/uffd-open.c ;;
  *) echo "There is no $name to build." >&2 && exit 2 ;;
esac

# shellcheck disable=SC2086 # CC may have arguments, as in "ccache gcc".
exec ${CC:-cc} -std=gnu11 -D_GNU_SOURCE -U_FORTIFY_SOURCE -O2 -Wall -Wextra -shared -fPIC -fvisibility=hidden \
  -I. -o "$output" "$@"
