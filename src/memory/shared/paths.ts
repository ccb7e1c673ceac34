import { join } from 'node:path';
import { findStateFolder } from '../../platform/state-folder.js';

/** The memory daemon's paths in the state folder. A new file here must also be added to the list in uninstall.sh. */
export interface MemoryPaths {
  readonly folder: string;
  readonly lock: string;
  readonly address: string;
  /** Events that hooks have left for the daemon. */
  readonly spool: string;
  /** The database's folder, unless `db_path` names another. */
  readonly database: string;
  readonly log: string;
}

export function memoryPaths(): MemoryPaths {
  const { folder } = findStateFolder();
  const own = (name: string): string => join(folder, 'memory', name);
  return {
    folder,
    lock: own('lock'),
    address: own('daemon.json'),
    spool: own('spool'),
    database: own('db'),
    log: join(folder, 'logs', 'memory-daemon.log'),
  };
}
