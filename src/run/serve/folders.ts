import { dirname, join } from 'node:path';
import { MemCloudError } from '../../base/errors.js';
import { takeLock } from '../../platform/lock.js';

/** How many processes may `serve` one service on one machine. Each has a cache of its own. */
const MAX_LOCAL_SERVERS = 64;

/** Released folders. Their locks last until this process exits, so only this process can reuse them. */
const givenBack = new Set<string>();

/** Locks a free numbered folder in `parent`. It tries them in order, so a restart usually gets the same one. */
export async function claimFolder(parent: string): Promise<string> {
  for (const folder of givenBack) {
    if (dirname(folder) === parent && givenBack.delete(folder)) return folder;
  }
  for (let number = 1; number <= MAX_LOCAL_SERVERS; number++) {
    const folder = join(parent, String(number));
    if (!(await takeLock(join(folder, 'lock')))) return folder;
  }
  throw new MemCloudError(
    'OVERLOADED',
    `${MAX_LOCAL_SERVERS} servers are using ${parent} already. Stop one.`,
  );
}

export function giveBack(folder: string): void {
  givenBack.add(folder);
}
