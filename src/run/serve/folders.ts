import { dirname, join } from 'node:path';
import { MemCloudError } from '../../base/errors.js';
import { takeLock } from '../../platform/lock.js';

/** Processes that `serve` one service on one machine, each with a cache of its own. */
const MAX_LOCAL_SERVERS = 64;

/** A lock lasts as long as its process, so a folder that is given back can only be used again here. */
const givenBack = new Set<string>();

/** One of the numbered folders in `parent` that nobody else is using. It is the same one each time, where it can be. */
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
