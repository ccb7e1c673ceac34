import { parse, TomlError } from 'smol-toml';
import { badRequest, messageOf } from '../base/errors.js';
import { printable } from '../base/text.js';
import { readTextFile } from './files.js';

export type TomlTable = Record<string, unknown>;

export const isTomlTable = (value: unknown): value is TomlTable =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);

/** @param syntaxError Makes the error to throw, from the line number and a one-line description of the mistake. */
export function parseToml(text: string, syntaxError: (line: number, problem: string) => Error): TomlTable {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw syntaxError(error.line, printable(error.message.split('\n')[0] ?? ''));
  }
}

/**
 * Reads a config file. A missing file counts as empty, unless it must exist.
 *
 * @param advice Follows the message of a syntax error, and says how to write this kind of file.
 */
export function readTomlFile(path: string, advice: string, { mustExist = false } = {}): TomlTable {
  let text: string | undefined;
  try {
    text = readTextFile(path);
    if (text === undefined && mustExist) throw new Error('there is no such file');
  } catch (error) {
    throw badRequest(`${path} cannot be read: ${messageOf(error)}.`);
  }
  return parseToml(text ?? '', (line, cause) => badRequest(`${path}, line ${line}: ${cause}.\n${advice}`));
}
