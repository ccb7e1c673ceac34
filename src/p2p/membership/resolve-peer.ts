import { badRequest, notFound } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { publicKeyHex } from './identity.js';

/** Every ID starts with the same eight characters. */
const COMMON_PREFIX_LENGTH = 8;

export interface NamedDevice {
  readonly id: string;
  readonly name: string;
}

/** Normalizes a name, so that two names that look alike compare equal. */
export function foldName(name: string): string {
  return name
    .normalize('NFKC')
    .replace(/\p{Default_Ignorable_Code_Point}/gu, '')
    .trim()
    .toLowerCase();
}

/** Finds a device by its name, ID, ID prefix or public key in hex. It throws if the text is ambiguous. */
export function findPeer<T extends NamedDevice>(text: string, devices: readonly T[]): T | undefined {
  const wanted = text.trim();
  const exact = devices.find(
    ({ id }) => id === wanted || (wanted.length === 64 && publicKeyHex(id) === wanted),
  );
  if (exact) return exact;

  const byName = devices.filter(({ name }) => foldName(name) === foldName(wanted));
  const mayBePrefix = wanted.length > COMMON_PREFIX_LENGTH || (wanted.length > 0 && byName.length === 0);
  const matches = [
    ...new Set([...byName, ...devices.filter(({ id }) => mayBePrefix && id.startsWith(wanted))]),
  ];
  if (matches.length <= 1) return matches[0];
  const choices = matches.map(({ id, name }) => `  ${id}  ${name}`).join('\n');
  throw badRequest(`${quote(wanted)} could mean ${matches.length} devices. Use one's ID:\n${choices}`);
}

export function resolvePeer<T extends NamedDevice>(
  text: string,
  devices: readonly T[],
  what: string,
  command: string,
): T {
  const found = findPeer(text, devices);
  if (found) return found;
  throw notFound(`There is no ${what} ${quote(text)}. \`memcli ${command}\` lists them.`);
}
