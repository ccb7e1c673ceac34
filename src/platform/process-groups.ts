/** Child processes that run other people's code. This file relies on POSIX process groups. */
import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { ignore } from '../base/async.js';

/**
 * Starts a program in its own process group, which is killed when either the program or this process ends. A watchdog
 * shell reads from a pipe that this process holds. The kernel closes the pipe even after a SIGKILL, and the shell then
 * kills the group. This needs no cooperation from the program, which may be stuck.
 */
export function spawnInGroup(
  [program, ...args]: readonly [string, ...string[]],
  options: SpawnOptions,
): ChildProcess {
  const child = spawn(program, args, { ...options, detached: true });
  if (child.pid === undefined) return child; // It reports an error next.
  const watchdog = spawn('/bin/sh', ['-c', 'read line; kill -s KILL -- "-$0"', String(child.pid)], {
    detached: true,
    cwd: '/',
    env: {},
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  watchdog.on('error', ignore).on('close', () => killGroup(child));
  child.once('exit', () => {
    killGroup(child);
    ended.add(child);
    watchdog.kill('SIGKILL');
  });
  return child;
}

/** Groups that have ended. They are not signalled again, because their IDs may have been reused. */
const ended = new WeakSet<ChildProcess>();

export function killGroup(child: ChildProcess): void {
  try {
    if (child.pid !== undefined && !ended.has(child)) process.kill(-child.pid, 'SIGKILL');
  } catch {
    // It has no members left.
  }
}
