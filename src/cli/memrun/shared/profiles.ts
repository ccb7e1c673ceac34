import { dirname, resolve } from 'node:path';
import { badRequest, messageOf } from '../../../base/errors.js';
import { normalizeKey, printable, quote } from '../../../base/text.js';
import { expandPath } from '../../../platform/state-folder.js';
import { isTomlTable, readTomlFile, type TomlTable } from '../../../platform/toml.js';
import { type ApiAddress, parseApiAddress } from '../../../sdk/api-address.js';
import { UsageError } from '../../kit/command.js';

export const PROFILES_PATH = '~/.memrunctl/config.toml';

const EXAMPLE = 'socket = "~/.memcloud/memcloud.sock", or api_url and api_token';

export type Profile = { readonly socket: string | undefined } | ApiAddress;

/** The value under a key, or failing that, under the same in another letter case or with dashes for underscores. */
function lookUp(table: TomlTable, key: string): unknown {
  if (Object.hasOwn(table, key)) return table[key];
  return Object.entries(table).find(([other]) => normalizeKey(other) === normalizeKey(key))?.[1];
}

export function readProfile(name: string): Profile {
  const path = expandPath(PROFILES_PATH);
  const profiles = readTomlFile(
    path,
    'Write each profile as a [name] line and then its settings, with text in straight quotes.',
  );
  const profile = lookUp(profiles, name);
  if (!isTomlTable(profile)) {
    const names = Object.keys(profiles).filter((key) => isTomlTable(profiles[key]));
    const others = names.length > 0 ? `Its profiles are ${names.map(quote).join(', ')}.` : '';
    throw new UsageError(
      `${path} has no profile ${quote(name)}. ${others || `Add a table [${printable(name)}] with ${EXAMPLE}.`}`,
    );
  }
  try {
    return parseProfile(profile, dirname(path));
  } catch (error) {
    throw badRequest(`${path}, profile ${quote(name)}: ${messageOf(error)}`);
  }
}

/** A relative path counts from the file's folder, so that a profile means the same wherever it is used. */
function parseProfile(profile: TomlTable, folder: string): Profile {
  const [socket, url, token] = ['socket', 'api_url', 'api_token'].map((key) => {
    const value = lookUp(profile, key) ?? '';
    if (typeof value !== 'string') throw badRequest(`write ${key} as text, in straight quotes.`);
    return value.trim();
  });
  if (socket && url) throw badRequest('it has both socket and api_url. Keep one.');
  if (socket) return { socket: socket.startsWith('~') ? socket : resolve(folder, socket) };
  if (!url) throw badRequest(`it needs ${EXAMPLE}.`);
  if (!token && !url.includes('#token='))
    throw badRequest("it needs api_token too, which is in $MEMCLOUD_HOME/token on the node's machine.");
  return parseApiAddress(url, token);
}
