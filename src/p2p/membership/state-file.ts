import * as z from 'zod';
import { badRequest, messageOf } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { readTextFile } from '../../platform/files.js';

/** Reads a versioned JSON file, or returns undefined if there is none. `fix` says what to do about a damaged one. */
export function readStateFile<T>(
  path: string,
  version: number,
  schema: z.ZodType<T>,
  fix: string,
): T | undefined {
  const unusable = (cause: string, advice: string): Error =>
    badRequest(`${path} ${printable(cause)}. It was left as it is.\n${advice}`);
  let json: unknown;
  try {
    const text = readTextFile(path);
    if (text === undefined) return undefined;
    json = JSON.parse(text);
  } catch (error) {
    // The parser's message quotes the file, which may hold a secret key.
    if (error instanceof SyntaxError) throw unusable('is damaged: it is not valid JSON', fix);
    throw unusable(`cannot be read: ${messageOf(error)}`, fix);
  }
  const written = z.object({ version: z.number() }).safeParse(json).data?.version;
  if (written !== undefined && written > version) {
    throw unusable(
      `has format version ${written}, and this MemCloud reads up to ${version}`,
      'Upgrade MemCloud.',
    );
  }
  const { data, error } = schema.safeParse(json);
  const issue = error?.issues[0];
  if (issue)
    throw unusable(`is damaged at ${issue.path.join('.') || 'its top level'}: ${issue.message}`, fix);
  return data;
}
