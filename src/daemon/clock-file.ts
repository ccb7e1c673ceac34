import * as z from 'zod';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { readTextFile, writePrivateFile } from '../platform/files.js';
import type { OffsetStore } from '../pool/model/hybrid-clock.js';

const FORMAT_VERSION = 1;
const contents = z.object({ version: z.literal(FORMAT_VERSION), offsetMs: z.int() });

/** Keeps the clock offset in clock.json. File errors are not fatal, because the next link measures the offset again. */
export function clockFile(path: string, log: Log): OffsetStore {
  return {
    load() {
      try {
        return contents.parse(JSON.parse(readTextFile(path) ?? '')).offsetMs;
      } catch {
        return undefined;
      }
    },
    save(offsetMs) {
      try {
        writePrivateFile(path, `${JSON.stringify({ version: FORMAT_VERSION, offsetMs })}\n`);
      } catch (error) {
        log.warn(`${path} could not be saved: ${messageOf(error)}`);
      }
    },
  };
}
