/** Child processes that run other people's code. What this takes of the platform is POSIX's, and Linux's /proc. */
import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { ignore } from '../base/async.js';

/**
 * Starts a program in a process group that ends when the program does, and when this process does, however that
 * comes about. A shell waits on a pipe from this process, which the kernel closes even after a SIGKILL, and then
 * kills the group. So it takes no help from the program, which may be stuck.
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

/** The number of a group that has ended may be another's by now. */
const ended = new WeakSet<ChildProcess>();

export function killGroup(child: ChildProcess): void {
  try {
    if (child.pid !== undefined && !ended.has(child)) process.kill(-child.pid, 'SIGKILL');
  } catch {
    // It has no members left.
  }
}
