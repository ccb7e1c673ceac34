/** What the operating system's service manager is asked to do with one home's node. */
import { execFile } from 'node:child_process';
import { codeOf, MemCloudError } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

/** One run of `systemctl` or `launchctl`. */
const SERVICE_MANAGER_TIMEOUT_MS = 60 * SECOND;
/** How long systemd or launchd lets a node hand its data over. packaging/deb/memcloud@.service repeats it. */
export const SERVICE_STOP_MS = 600 * SECOND;

/** Every definition has this in a comment. A file without it is the user's own, and is left alone. */
export const SIGNATURE = 'Written by `memcli node install-service`';
export const NOTICE = `${SIGNATURE}, which replaces it when run again. Version 1.`;

export interface ServiceDefinition {
  readonly command: readonly [string, ...string[]];
  readonly env: Readonly<Record<string, string>>;
}

export interface ServiceManager {
  readonly name: 'systemd' | 'launchd';
  /** Where the definition goes. */
  readonly file: string;
  /** A sentence on when the service runs. */
  readonly schedule: string;
  /** A sentence on how to find out why it did not start. */
  readonly troubleshooting: string;
  render(definition: ServiceDefinition): string;
  /** Rejects, with the fix, if the manager is out of this process's reach. */
  check(): Promise<void>;
  /** Has the file take effect at each login. It starts and stops nothing. */
  enable(): Promise<void>;
  /** Undoes `enable` once the file is gone, also if the manager is out of reach. */
  forget(): Promise<void>;
  start(): Promise<void>;
  /** Also calls off a restart that is due. It does nothing if the manager is out of reach. */
  stop(): Promise<void>;
  /** The process that the manager runs, if it runs one. */
  pid(): Promise<number | undefined>;
}

/** Runs a manager's command line tool, and returns what it printed. */
export function control(tool: string, args: readonly string[]): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(tool, args, { timeout: SERVICE_MANAGER_TIMEOUT_MS }, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const silence = error.killed ? 'it did not answer' : `exit code ${String(error.code)}`;
      const cause = codeOf(error) === 'ENOENT' ? `${tool} is not on the PATH` : stderr.trim() || silence;
      const message = `\`${[tool, ...args].join(' ')}\` failed: ${cause.replace(/\.?$/, '.')}`;
      reject(new MemCloudError('UNAVAILABLE', message));
    });
  });
}
