#!/bin/sh
# Undoes install.sh, which puts a copy of this file beside the binary. docs/guides/install.md is the manual.
set -eu

# What MemCloud writes in a home, as patterns. A home may be a folder with other things in it, so only these go.
NODE_STATE='config.toml identity.json* trusted_devices.json* clock.json* pages near-cache token token.new port port.new memcloud.sock lock
  logs/memnode.log* run/services.db* run/cache run/deployments run/serve'
MEMORY_STATE='logs/memory-daemon.log* memory/lock memory/daemon.json* memory/spool memory/db'

usage() {
  cat <<'END'
Usage: uninstall.sh [--prefix FOLDER] [--purge] [--force]

Stops the node and the memory daemon of $MEMCLOUD_HOME. Removes the node's service, the hooks
that record Claude Code, and what install.sh installed.

  --prefix FOLDER  Where it is installed [default: where this copy was installed, or else ~/.local]
  --purge          Also delete the node's identity, trusted devices, settings, services and logs,
                   and every conversation in agent memory
  --force          Ask nothing, and stop the node without handing its data over
END
}

say() { printf '%s\n' "$@" >&2; }
fail() { printf 'error: ' >&2 && say "$@" && exit 1; }
misuse() { say "error: $1" "See uninstall.sh --help." && exit 2; }
memcli() { "$lib/memcloud" memcli "$@"; }
memory_daemon() { "$lib/memcloud" memory-daemon "$@"; }
remove_if_empty() { rmdir "$@" 2>/dev/null || :; }

# Sets $path. A leading ~ means the user's home, also where no shell expanded it.
make_absolute() {
  case $1 in
    \~ | \~/*) path=$HOME${1#?} ;;
    /*) path=$1 ;;
    *) path=$PWD/$1 ;;
  esac
  if [ -d "$path" ]; then path=$(cd -P "$path" && pwd -P); fi
}

read_arguments() {
  make_absolute "$(dirname -- "$0")"
  if [ -f "$path/receipt" ]; then prefix=$path/../..; else prefix=\~/.local; fi
  purges=false forces=false
  while [ $# -gt 0 ]; do
    case $1 in
      --purge) purges=true ;;
      --force) forces=true ;;
      --prefix) prefix=${2-} && shift $(($# > 1)) ;;
      --prefix=*) prefix=${1#*=} ;;
      -h | --help) usage && exit ;;
      *) misuse "uninstall.sh does not take \"$1\"." ;;
    esac
    shift
  done
  case $prefix in '' | -*) misuse '--prefix needs the folder that install.sh was given.' ;; esac
  make_absolute "$prefix" && prefix=$path
  make_absolute "${MEMCLOUD_HOME:-$HOME/.memcloud}" && home=$path
  lib=${prefix%/}/lib/memcloud
}

# A node with peers refuses to stop if data would be lost. The last one does not, so its user is asked here.
confirm_loss() {
  [ -t 0 ] && [ -t 2 ] && stats=$(memcli stats --json 2>/dev/null) || return 0
  case $stats in *'"peers":0'[,\}]*) ;; *) return 0 ;; esac
  case $stats in *'"usedBytes":0'[,\}]*) return 0 ;; esac
  printf 'The node has no peer to hand its data to, so that data will be lost. Go on? [y/N] ' >&2
  read -r answer || answer=
  case $answer in [Yy] | [Yy][Ee][Ss]) ;; *) say 'Nothing was removed.' && exit 1 ;; esac
}

stop_node() {
  if $forces; then set -- --no-drain; else confirm_loss; fi
  memcli node stop "$@" ||
    fail 'The node did not stop, so nothing was removed.' 'To uninstall whatever data is lost, add --force.'
  memcli node uninstall-service >/dev/null || fail "The node's service could not be removed, so the programs stay."
}

# A hook whose program is gone would fail at each of the agent's steps. Those of another installation stay.
stop_recording() {
  hook=$(memory_daemon install-hooks --print | sed -n 's/.*"command": "\(.*\)",$/\1/p' | head -n 1)
  if [ -n "$hook" ] && grep -qsF -- "$hook" "${CLAUDE_CONFIG_DIR:-$HOME/.claude}/settings.json"; then
    memory_daemon install-hooks --remove || say 'warning: take the hooks out of that file yourself.'
  fi
  memory_daemon stop >/dev/null || fail 'The memory daemon did not stop, so the programs stay.'
}

remove_programs() {
  made=$(sed -n 's/^made //p' "$lib/receipt")
  for link in "${prefix%/}"/bin/*; do
    if [ -L "$link" ] && [ "$(readlink "$link")" = "$lib/memcloud" ]; then rm "$link"; fi
  done
  rm -rf "$lib"
  printf '%s\n' "$made" | sort -r | while IFS= read -r folder; do remove_if_empty "$folder"; done
  printf '%s\n' "Removed MemCloud from $prefix."
}

# The binary names each file that it unpacks by a SHA-256.
remove_unpacked() {
  [ -d "$home/unpacked" ] || return 0
  for file in "$home"/unpacked/*; do
    if printf '%s\n' "${file##*/}" | grep -Eq '^[0-9a-f]{64}-'; then rm -f "$file"; fi
  done
  remove_if_empty "$home/unpacked" "$home"
}

# A node has run in it, or `memrun serve` has.
has_node() {
  { [ -d "$home/lock" ] && [ -f "$home/logs/memnode.log" ]; } || [ -d "$home/run/serve/modules" ]
}

has_agent_memory() { [ -f "$home/memory/db/memory.db" ] || [ -d "$home/memory/lock" ] || [ -d "$home/memory/spool" ]; }

# Takes what runs, its lock, and the file that it removes when it stops.
refuse_if_running() {
  owner=$(cat "$home/$2"/*.pid 2>/dev/null) || owner=
  if [ -e "$home/$3" ] && kill -0 "$owner" 2>/dev/null; then
    fail "$1 is still running in $home, so its state was kept." "Stop it with \`kill $owner\`, and delete the folder."
  fi
}

purge() {
  if ! has_node && ! has_agent_memory; then
    [ ! -e "$home" ] || say "$home is not a MemCloud home, and was left as it is."
    return
  fi
  refuse_if_running 'A node' lock memcloud.sock
  refuse_if_running 'A memory daemon' memory/lock memory/daemon.json
  remove_unpacked
  # shellcheck disable=SC2086 # These are lists of patterns.
  (cd "$home" && if has_node; then rm -rf $NODE_STATE; fi && if has_agent_memory; then rm -rf $MEMORY_STATE; fi)
  remove_if_empty "$home/logs" "$home/run" "$home/memory" "$home"
  if [ -e "$home" ]; then
    printf '%s\n' "Deleted MemCloud's files in $home. The folder stays, as it holds others."
  else
    printf '%s\n' "Deleted $home."
  fi
}

warn_of_other_nodes() {
  others=$(ps -A -ww -o pid= -o args= 2>/dev/null | while read -r pid command; do
    case $command in "$lib/memcloud memnode"* | "${prefix%/}/bin/memnode"*) printf ' %s' "$pid" ;; esac
  done)
  [ -z "$others" ] || say "Nodes of other homes are still running. This has them hand over and stop: kill$others"
}

main() {
  read_arguments "$@"
  if [ -f "$lib/receipt" ]; then
    [ "$(head -n 1 "$lib/receipt")" = 'version 1' ] ||
      fail "A later MemCloud is installed in $prefix." "Run its own $lib/uninstall.sh."
    [ -w "$lib" ] || fail "You cannot write to $lib." 'Run this as the user who installed it.'
    if "$lib/memcloud" --version >/dev/null 2>&1; then
      stop_node
      stop_recording
    else
      say "warning: $lib/memcloud does not run, so no node was stopped and no service removed."
    fi
    remove_programs
    remove_unpacked
    warn_of_other_nodes
  else
    say "install.sh has installed nothing in $prefix. If it used another folder, name that with --prefix."
  fi
  if $purges; then
    purge
  else
    if has_node; then printf '%s\n' "The node's identity and settings stay in $home."; fi
    if has_agent_memory; then printf '%s\n' "Agent memory stays in $home/memory."; fi
  fi
}

main "$@"
