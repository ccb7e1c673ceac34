#!/bin/sh
# Usage: build.sh FOLDER [FLAG...]
# Compiles pager.so, which programs preload, and launcher.node, which memcli loads, into FOLDER.
set -eu
out=$(cd "$1" && pwd)
shift
cd "$(dirname "$0")"

compile() {
  # shellcheck disable=SC2086 # CC may have arguments, as in "ccache gcc".
  ${CC:-cc} -std=gnu11 -D_GNU_SOURCE -U_FORTIFY_SOURCE -O2 -Wall -Wextra -shared -fPIC -fvisibility=hidden -I. "$@"
}

# Symbols are bound at once, so that the pager's thread never waits for the dynamic linker's lock.
compile "$@" -o "$out/pager.so" pager/*.c hooks/*.c -Wl,-z,now,-Bsymbolic -pthread -ldl
compile "$@" -o "$out/launcher.node" launcher/*.c pager/uffd-open.c
