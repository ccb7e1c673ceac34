import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { codeOf, orUndefined } from '../base/errors.js';
import { KiB } from '../base/units.js';

export const EXIT = { done: 0, failed: 1, usage: 2, noDaemon: 3, interrupted: 130 } as const;

/** A process that has ended but that its parent has not yet reaped does not count. */
export function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** Node puts U+FFFD for bytes of the command line that are not UTF-8. Only Linux shows what they were. */
export function argumentsAreUtf8(argv: readonly string[]): boolean {
  if (process.platform !== 'linux' || !argv.some((argument) => argument.includes('\ufffd'))) return true;
  return isUtf8(readFileSync('/proc/self/cmdline'));
}

/** A process's resident memory, where the system shows it at little cost. */
export function residentBytes(pid: number): number | undefined {
  if (process.platform !== 'linux') return undefined;
  const status = orUndefined(() => readFileSync(`/proc/${pid}/status`, 'latin1'));
  const [, kibibytes] = /^VmRSS:\s*(\d+)/m.exec(status ?? '') ?? [];
  return kibibytes === undefined ? undefined : Number(kibibytes) * KiB;
}
