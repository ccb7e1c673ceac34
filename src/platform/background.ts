/** Starting and stopping a daemon that outlives the command. */
import { spawn } from 'node:child_process';
import { openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Eventually } from '../base/async.js';
import { badRequest, codeOf, unavailable } from '../base/errors.js';
import { SECOND } from '../base/units.js';
import type { StartupMessage } from './daemon.js';
import { isRunning } from './processes.js';
import { type DaemonPaths, prepareStateFolder } from './state-folder.js';

export const START_TIMEOUT_MS = 30 * SECOND;
export const STATUS_TIMEOUT_MS = 3 * SECOND;

const POLL_MS = 20;

/**
 * Resolves once the daemon is ready, or with false if another daemon holds the lock already.
 *
 * @param ifSilent The error for a daemon that ends without saying why.
 */
export async function startInBackground(
  [program, ...args]: readonly [string, ...string[]],
  paths: DaemonPaths,
  { env, ifSilent }: { env: NodeJS.ProcessEnv; ifSilent: string },
): Promise<boolean> {
  prepareStateFolder(paths);
  const child = spawn(program, args, {
    cwd: '/',
    detached: true,
    env,
    stdio: ['ignore', 'ignore', openSync(paths.log, 'a', 0o600), 'ipc'], // For what Node itself says in a crash.
  });
  const exited = new Promise((resolve) => child.once('close', resolve));
  const outcome = await Promise.race([
    new Promise<StartupMessage>((resolve, reject) => child.once('message', resolve).once('error', reject)),
    exited.then(() => undefined),
    sleep(START_TIMEOUT_MS, undefined, { ref: false }).then(() => void child.kill('SIGKILL')),
  ]);
  if (outcome?.state === 'ready') {
    child.disconnect();
    child.unref();
    return true;
  }
  await exited;
  if (outcome?.state === 'already-running') return false;
  throw outcome ? badRequest(outcome.message) : unavailable(ifSilent);
}

/** Signals a process, if it exists. The PID must come from a lock that is still held, or it may have been reused. */
export function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

/** Polls until the condition holds, and returns false if the time runs out first. */
export async function holdsWithin(condition: () => Eventually<boolean>, timeoutMs: number): Promise<boolean> {
  for (const deadline = performance.now() + timeoutMs; !(await condition()); await sleep(POLL_MS)) {
    if (performance.now() > deadline) return false;
  }
  return true;
}

export function endsWithin(pid: number, timeoutMs: number): Promise<boolean> {
  return holdsWithin(() => !isRunning(pid), timeoutMs);
}
