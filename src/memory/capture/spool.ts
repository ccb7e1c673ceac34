/**
 * A folder in which hooks leave events, a file each time, and from which the daemon takes them.
 *
 * A file appears by a rename, and is deleted only after its events are committed. So a crash on either side repeats
 * events at worst, and their IDs make that harmless.
 */
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ignore } from '../../base/async.js';
import { codeOf, messageOf } from '../../base/errors.js';
import { checkEvent, newEventId } from '../api/events.js';
import type { Event } from '../api/messages.js';

const VERSION = 1;
const FILES_PER_COMMIT = 32;

type SpoolFile = { version: unknown; events: Event[] };

export function spool(folder: string, events: readonly Event[]): void {
  const path = join(folder, `${newEventId()}.json`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  try {
    writeFileSync(`${path}.new`, JSON.stringify({ version: VERSION, events }), { mode: 0o600 });
    renameSync(`${path}.new`, path);
  } finally {
    rmSync(`${path}.new`, { force: true });
  }
}

export class SpoolReader {
  private drained: Promise<void> = Promise.resolve();

  constructor(
    private readonly folder: string,
    private readonly warn: (message: string) => void,
  ) {}

  /** Resolves once all that was spooled before the call is stored. */
  drain(store: (events: Event[]) => Promise<unknown>): Promise<void> {
    const draining = this.drained.then(async () => {
      for (const paths = this.list(); paths.length > 0;) {
        const batch = paths.splice(0, FILES_PER_COMMIT);
        await store(batch.flatMap((path) => this.read(path)));
        for (const path of batch) rmSync(path, { force: true });
      }
    });
    this.drained = draining.catch(ignore);
    return draining;
  }

  /** The oldest first. */
  private list(): string[] {
    try {
      const names = readdirSync(this.folder).filter((name) => name.endsWith('.json'));
      return names.sort().map((name) => join(this.folder, name));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      throw error;
    }
  }

  /** An unreadable file is set aside, so that it does not block the others and is not lost. */
  private read(path: string): Event[] {
    try {
      const { version, events } = JSON.parse(readFileSync(path, 'utf8')) as SpoolFile;
      if (version !== VERSION) throw new Error('it is of a later version');
      return events.map(checkEvent);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      renameSync(path, `${path}.bad`);
      const cause = error instanceof SyntaxError ? 'it is not JSON' : messageOf(error);
      this.warn(`${path}.bad was put aside: ${cause}`);
      return [];
    }
  }
}
