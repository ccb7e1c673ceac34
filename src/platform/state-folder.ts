import { chmodSync, mkdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { badRequest, messageOf } from '../base/errors.js';

export const DEFAULT_HOME = '~/.memcloud';

/** The paths in a node's state folder. A new file here must also be added to the list in uninstall.sh. */
export interface StateFolder {
  readonly folder: string;
  readonly socket: string;
  /** Values written through this socket are cache values by default. */
  readonly cacheSocket: string;
  readonly config: string;
  readonly identity: string;
  readonly trust: string;
  readonly token: string;
  readonly lastPort: string;
  readonly clock: string;
  /** The IDs of the pages that programs have in the pool. */
  readonly pages: string;
  /** The version counters that clients' near caches check. */
  readonly counters: string;
  readonly lock: string;
  readonly log: string;
  /** memrun's database, deployments and caches. */
  readonly run: string;
}

/** An absolute path. A leading `~` means the user's home, also where no shell expanded it. */
export function expandPath(path: string): string {
  return resolve(path.replace(/^~(?=$|\/)/, () => homedir()));
}

export function findStateFolder(socket?: string): StateFolder {
  const { MEMCLOUD_HOME, MEMCLOUD_SOCKET } = process.env;
  const folder = expandPath(MEMCLOUD_HOME || DEFAULT_HOME);
  return {
    folder,
    socket: expandPath(socket || MEMCLOUD_SOCKET || join(folder, 'memcloud.sock')),
    cacheSocket: join(folder, 'cache.sock'),
    config: join(folder, 'config.toml'),
    identity: join(folder, 'identity.json'),
    trust: join(folder, 'trusted_devices.json'),
    token: join(folder, 'token'),
    lastPort: join(folder, 'port'),
    clock: join(folder, 'clock.json'),
    pages: join(folder, 'pages'),
    counters: join(folder, 'near-cache'),
    lock: join(folder, 'lock'),
    log: join(folder, 'logs', 'memnode.log'),
    run: join(folder, 'run'),
  };
}

export type DaemonPaths = Pick<StateFolder, 'folder' | 'lock' | 'log'>;

const STICKY = 0o1000;

/** Creates private folders. A shared one such as /tmp is rejected, since its new mode would lock others out. */
export function prepareStateFolder({ folder, log }: DaemonPaths): void {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    if (statSync(folder).mode & STICKY) throw new Error('it is shared between users');
    chmodSync(folder, 0o700);
    mkdirSync(dirname(log), { recursive: true, mode: 0o700 });
  } catch (error) {
    throw badRequest(
      `${folder} cannot hold MemCloud's state: ${messageOf(error)}.\nSet MEMCLOUD_HOME to a folder of your own.`,
    );
  }
}
