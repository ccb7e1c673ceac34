#!/bin/sh
# Checks the C, its tests' included: the format, cppcheck's findings, and that it compiles with no warning.
set -eu
cd "$(dirname "$0")"
clang-format --style=file:.clang-format --dry-run --Werror ./*/*.[ch] ../test/native/*/*.[ch] ../bench/*.c
cppcheck --quiet --error-exitcode=1 --enable=warning,performance,portability --inline-suppr --std=c11 \
  --platform=unix64 -D_GNU_SOURCE -I. .
sh build.sh pager.so /dev/null -Werror
sh build.sh launcher.node /dev/null -Werror
