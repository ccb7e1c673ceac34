import { dirname, resolve } from 'node:path';
import { parse as parseToml, TomlError } from 'smol-toml';
import { badRequest, messageOf } from '../../protocol/errors.js';
import { readTextFile } from '../../protocol/files.js';
import { expandPath } from '../../protocol/home.js';
import { printable, quote } from '../../protocol/text.js';
import { UsageError } from '../command.js';

export const PROFILES_PATH = '~/.memrunctl/config.toml';

type Table = Record<string, unknown>;

const isTable = (value: unknown): value is Table =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);

/** The value under a key, or failing that, under the same in another letter case or with dashes for underscores. */
function lookUp(table: Table, key: string): unknown {
  const squash = (text: string): string => text.toLowerCase().replace(/[-_\s]/g, '');
  if (Object.hasOwn(table, key)) return table[key];
  return Object.entries(table).find(([other]) => squash(other) === squash(key))?.[1];
}

/** A relative path counts from the file's folder, so that a profile means the same wherever it is used. */
export function socketOfProfile(name: string): string {
  const path = expandPath(PROFILES_PATH);
  const profiles = readProfiles(path);
  const profile = lookUp(profiles, name);
  const example = 'socket = "~/.memcloud/memcloud.sock"';
  if (!isTable(profile)) {
    const names = Object.keys(profiles).filter((key) => isTable(profiles[key]));
    const others = names.length > 0 ? `Its profiles are ${names.map(quote).join(', ')}.` : '';
    throw new UsageError(
      `${path} has no profile ${quote(name)}. ${others || `Add a table [${printable(name)}] with ${example}.`}`,
    );
  }
  const socket = lookUp(profile, 'socket');
  const where = `${path}, profile ${quote(name)}`;
  if (lookUp(profile, 'api_url') !== undefined) {
    throw badRequest(
      `${where}: this version has no HTTP API, so it cannot use api_url. Give ${example} instead.`,
    );
  }
  if (typeof socket !== 'string' || socket.trim() === '') throw badRequest(`${where}: it needs ${example}.`);
  return socket.trim().startsWith('~') ? socket.trim() : resolve(dirname(path), socket.trim());
}

function readProfiles(path: string): Table {
  try {
    return parseToml(readTextFile(path) ?? '');
  } catch (error) {
    if (!(error instanceof TomlError)) throw badRequest(`${path} cannot be read: ${messageOf(error)}.`);
    throw badRequest(
      `${path}, line ${error.line}: ${tomlComplaint(error)}.\nWrite each profile as a [name] line and then its settings, with text in straight quotes.`,
    );
  }
}

export function tomlComplaint(error: TomlError): string {
  return printable(error.message.split('\n')[0] ?? '');
}
