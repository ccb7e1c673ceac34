/** Formats what a service's code threw, for the service's author. */
import { dirname, join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { MemCloudError } from '../../base/errors.js';
import { SCRIPT_NAME } from '../../platform/script-name.js';
import { MAX_ERROR_LENGTH } from '../../protocol/services.js';

/** How many of an error's nested causes are shown with it. */
const MAX_ERROR_CAUSES = 4;

const FRAME = /^\s+at /;

/** This file is built into dist/ with the rest of MemCloud, and source maps report those files under src/. */
const built = dirname(fileURLToPath(import.meta.url));
const OUR_PATHS = [built + sep, join(built, '..', 'src') + sep, join(built, '..', 'bin', 'memrun')]
  .flatMap((path) => [path, pathToFileURL(path).href])
  .concat(SCRIPT_NAME);

function isOurs(frame: string): boolean {
  return /[( ]node:(internal\/|async_hooks)/.test(frame) || OUR_PATHS.some((path) => frame.includes(path));
}

/** The message and the stack, without our frames or Node's, and then the same for each cause. */
export function describeFailure(thrown: unknown): string {
  const parts: string[] = [];
  try {
    for (let error = thrown; parts.length <= MAX_ERROR_CAUSES; error = error.cause) {
      parts.push(error instanceof Error ? describeError(error) : describeValue(error));
      if (!(error instanceof Error) || error.cause === undefined) break;
    }
  } catch {
    parts.push('An error that throws when it is read.');
  }
  return cut(parts.join('\nCaused by: '), MAX_ERROR_LENGTH);
}

function describeError(error: Error): string {
  // The message may have changed since the stack was taken, and may itself hold lines that look like frames.
  const heading = error instanceof MemCloudError ? error.message : Error.prototype.toString.call(error);
  const stack = typeof error.stack === 'string' ? error.stack.replace(error.message, '') : '';
  const frames = stack.split('\n').filter((line) => FRAME.test(line) && !isOurs(line));
  return [cut(heading, MAX_ERROR_LENGTH / 2), ...frames].join('\n');
}

function describeValue(value: unknown): string {
  return typeof value === 'string' && value !== '' ? value : inspect(value);
}

function cut(text: string, length: number): string {
  return (text.length > length ? `${text.slice(0, length - 1)}…` : text).toWellFormed();
}

/** Logs unhandled rejections instead of exiting, which would fail the worker's other requests. */
export function logUnhandledRejections(): void {
  process.on('unhandledRejection', (reason) =>
    console.error(`Unhandled rejection: ${describeFailure(reason)}`),
  );
}
