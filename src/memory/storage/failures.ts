import { codeOf, messageOf } from '../../base/errors.js';

/** Describes a failure with advice for the user. SQLite has already rolled back whatever it was writing. */
export function describeFailure(error: unknown): string {
  const code = codeOf(error) ?? '';
  if (code === 'SQLITE_FULL' || code === 'ENOSPC')
    return "The database's disk is full. What was stored before is safe. Free some space, and try again.";
  if (code.startsWith('SQLITE_IOERR'))
    return `The database cannot be read or written (${code}). Check that its disk has room and is sound.`;
  if (code.startsWith('SQLITE_CORRUPT'))
    return 'The database is damaged. Save what can be read with `memory-daemon export`, and import it into a new one.';
  return messageOf(error);
}
