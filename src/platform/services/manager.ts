/** The interface to the operating system's service manager, for the node of one state folder. */
import { execFile } from 'node:child_process';
import { codeOf, unavailable } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

const CONTROL_TIMEOUT_MS = 60 * SECOND;
/** How long systemd or launchd waits for a stopping node to drain. packaging/deb/memcloud@.service repeats it. */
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
  /** Rejects, with advice, if this process cannot reach the manager. */
  check(): Promise<void>;
  /** Makes the service start at each login. It does not start or stop it now. */
  enable(): Promise<void>;
  /** Undoes `enable` after the file has been deleted. It works even if the manager is unreachable. */
  forget(): Promise<void>;
  start(): Promise<void>;
  /** Stops the service and cancels any pending restart. It does nothing if the manager is unreachable. */
  stop(): Promise<void>;
  /** The process that the manager runs, if it runs one. */
  pid(): Promise<number | undefined>;
}

/** Runs a manager's command line tool, and returns what it printed. */
export function control(tool: string, args: readonly string[]): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(tool, args, { timeout: CONTROL_TIMEOUT_MS }, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const silence = error.killed ? 'it did not answer' : `exit code ${String(error.code)}`;
      const cause = codeOf(error) === 'ENOENT' ? `${tool} is not on the PATH` : stderr.trim() || silence;
      const message = `\`${[tool, ...args].join(' ')}\` failed: ${cause.replace(/\.?$/, '.')}`;
      reject(unavailable(message));
    });
  });
}
