#!/bin/sh
# Installs MemCloud's single binary. docs/guides/install.md is the manual.
#
# Nothing happens before the last line, so a copy that was cut short on its way into `sh` does nothing.
set -eu

NAMES='memcloud memcli memnode memrun memory-daemon'
# What a release archive holds. The binary is last, because moving it into place is what completes an install.
FILES='LICENSE THIRD_PARTY_LICENSES.txt uninstall.sh memcloud'
STALL_SECONDS=60
NEWLINE='
'

usage() {
  cat <<'END'
Usage: install.sh [--prefix FOLDER]

Installs or upgrades MemCloud in FOLDER/bin and FOLDER/lib/memcloud. FOLDER is ~/.local by default.

It builds the checkout that it is in, which takes Node. If MEMCLOUD_RELEASE_URL is set, it
downloads the release at that address instead, which does not.
END
}

say() { printf '%s\n' "$@" >&2; }
fail() { printf 'error: ' >&2 && say "$@" && exit 1; }
misuse() { say "error: $1" "See install.sh --help." && exit 2; }
have() { command -v "$1" >/dev/null 2>&1; }
physical() { (CDPATH='' cd -P -- "$1" 2>/dev/null && pwd -P); }
quoted() { printf "'%s'" "$(printf '%s' "$1" | sed "s/'/'\\\\''/g")"; }

read_arguments() {
  prefix=\~/.local
  while [ $# -gt 0 ]; do
    case $1 in
      --prefix=*) prefix=${1#*=} ;;
      --prefix) prefix=${2-} && shift $(($# > 1)) ;;
      -h | --help) usage && exit ;;
      *) misuse "install.sh does not take \"$1\"." ;;
    esac
    shift
  done
  case $prefix in
    '' | -*) misuse '--prefix needs a folder, such as ~/.local.' ;;
    *"$NEWLINE"*) misuse 'The prefix has a line break in it. Choose another folder.' ;;
    \~ | \~/*) prefix=${HOME:?is not set, so give --prefix a full path}${prefix#?} ;;
    /*) ;;
    *) prefix=$PWD/$prefix ;;
  esac
}

# As `mkdir -p`, and notes each new folder in $made, the deepest first.
make_folder() {
  [ ! -d "$1" ] || return 0
  make_folder "$(dirname "$1")"
  [ ! -d "$1" ] || return 0
  mkdir "$1" || fail "$1 cannot be made. Give --prefix a folder that you can write to."
  made=$(physical "$1")$NEWLINE$made
}

# The receipt marks $lib as ours, and lists the folders that uninstall.sh removes if they are empty.
claim_prefix() {
  make_folder "$prefix"
  prefix=$(physical "$prefix") || fail "$prefix cannot be opened. Give --prefix a folder of your own."
  bin=${prefix%/}/bin
  lib=${prefix%/}/lib/memcloud
  for name in $NAMES; do
    [ -e "$bin/$name" ] || [ -L "$bin/$name" ] || continue
    [ "$(readlink "$bin/$name")" = "$lib/memcloud" ] ||
      fail "$bin/$name was not put there by install.sh." 'Move it away, or choose another --prefix.'
  done
  [ ! -e "$lib" ] || [ -f "$lib/receipt" ] ||
    fail "$lib was not put there by install.sh." 'Move it away, or choose another --prefix.'
  for folder in "$bin" "$lib"; do
    make_folder "$folder"
    [ -w "$folder" ] || fail "You cannot write to $folder. Give --prefix a folder of your own."
  done
  [ -f "$lib/receipt" ] || echo 'version 1' >"$lib/receipt"
  printf '%s' "$made" | sed 's/^/made /' >>"$lib/receipt"
  # Beside the binary's place, so that the move there is a rename.
  stage=$(mktemp -d "$lib/stage.XXXXXX")
}

# An upgrade that fails leaves the old version, and a first install that fails leaves nothing.
clean_up() {
  if [ -n "$stage" ]; then
    rm -rf "$stage"
    [ -e "$lib/memcloud" ] || rm -f "$lib/receipt"
  fi
  printf '%s' "$made" | while IFS= read -r folder; do rmdir "$folder" 2>/dev/null || :; done
}

build() {
  checkout=$(physical "$(dirname -- "$0")")
  [ -f "$checkout/scripts/binary/build.js" ] ||
    fail 'This install.sh is not in a checkout, so it has nothing to build.' \
      'Set MEMCLOUD_RELEASE_URL to the address of a release.'
  if have node && have npm; then
    (cd "$checkout" && npm run --silent build:binary >&2 </dev/null) || fail 'The build failed. Nothing was installed.'
  elif [ -f "$checkout/release/memcloud" ]; then
    say 'Node is not on the PATH, so this installs release/memcloud as it was last built.'
  else
    fail 'Building MemCloud takes Node 20.19 or later and npm, and they are not on the PATH.' \
      'Install them, or set MEMCLOUD_RELEASE_URL to the address of a release.'
  fi
  (cd "$checkout" && cp LICENSE uninstall.sh release/memcloud release/THIRD_PARTY_LICENSES.txt "$stage")
}

# This machine, in Node's words for it.
platform() {
  case $(uname -s) in
    Linux) system=linux ;;
    Darwin) system=darwin ;;
    *) fail "Releases are for Linux and macOS, and this is $(uname -s)." ;;
  esac
  case $(uname -m) in
    x86_64 | amd64) echo "$system-x64" ;;
    aarch64 | arm64) echo "$system-arm64" ;;
    *) fail "Releases are for x64 and arm64, and this is $(uname -m). Run install.sh in a checkout instead." ;;
  esac
}

fetch() {
  url=${MEMCLOUD_RELEASE_URL%/}/$1
  if have curl; then
    curl --fail --silent --show-error --location --globoff --connect-timeout "$STALL_SECONDS" \
      --speed-limit 1 --speed-time "$STALL_SECONDS" --output "$stage/$1" --url "$url"
  elif have wget; then
    wget -q -t 1 -T "$STALL_SECONDS" -O "$stage/$1" -- "$url"
  else
    fail 'Downloading takes curl or wget. Install one of them.'
  fi || fail "$url could not be downloaded. Nothing was installed." 'Check MEMCLOUD_RELEASE_URL, and try again.'
}

sha256() {
  if have sha256sum; then
    sha256sum
  elif have shasum; then
    shasum -a 256
  else
    fail 'Checking a download takes sha256sum or shasum. Install one of them.'
  fi
}

download() {
  archive=memcloud-$(platform).tar.gz
  say "Downloading ${archive}…"
  fetch "$archive.sha256"
  fetch "$archive"
  actual=$(sha256 <"$stage/$archive")
  grep -qi "${actual%% *}" "$stage/$archive.sha256" ||
    fail "$archive does not have the SHA-256 that $archive.sha256 gives. Nothing was installed." \
      'The download was damaged or changed. Try again, and if it stays so, tell whoever serves it.'
  # shellcheck disable=SC2086 # FILES is a list.
  tar -xzof "$stage/$archive" -C "$stage" $FILES || fail "$archive could not be unpacked. Nothing was installed."
}

# Each rename is atomic. A running node keeps the binary that it started from.
put_in_place() {
  chmod 644 "$stage"/*
  chmod 755 "$stage/memcloud" "$stage/uninstall.sh"
  version=$("$stage/memcloud" --version) ||
    fail 'The binary does not run on this machine. Nothing was installed.' \
      'Run install.sh in a checkout, without MEMCLOUD_RELEASE_URL, to build one that does.'
  for file in $FILES; do mv -f "$stage/$file" "$lib/$file"; done
  for name in $NAMES; do [ -L "$bin/$name" ] || ln -s "$lib/memcloud" "$bin/$name"; done
}

advise() {
  printf '%s\n' "Installed MemCloud ${version##* } in $prefix."
  found=$(command -v memcli) || found=
  if [ -z "$found" ] || [ "$(physical "$(dirname "$found")")" != "$(physical "$bin")" ]; then
    if [ -z "$found" ]; then say '' "$bin is not on your PATH."; else say '' "Your PATH finds $found first."; fi
    say "Run this, and add it to your shell's profile:" "  export PATH=$(quoted "$bin"):\"\$PATH\"" ''
  fi
  if "$bin/memcli" node status >/dev/null 2>&1; then
    say 'The running node was left alone. To have it run this version: memcli node stop && memcli node start'
  else
    say 'To start a node: memcli node start'
  fi
  if "$bin/memory-daemon" status >/dev/null 2>&1; then
    say 'To have the memory daemon run this version: memory-daemon stop && memory-daemon start'
  fi
  say "To uninstall: $(quoted "$lib/uninstall.sh")"
}

main() {
  read_arguments "$@"
  umask 022
  made='' stage=''
  trap clean_up EXIT
  trap 'exit 130' HUP INT TERM
  claim_prefix
  if [ -n "${MEMCLOUD_RELEASE_URL-}" ]; then download; else build; fi
  put_in_place
  advise
}

{ main "$@"; }
