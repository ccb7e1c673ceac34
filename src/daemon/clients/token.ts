/** The node's token, which authenticates clients on TCP ports, where no file mode restricts access. */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { badRequest, messageOf } from '../../base/errors.js';
import { readTextFile, writePrivateFile } from '../../platform/files.js';

const digest = (text: string): Buffer => createHash('sha256').update(text.trim()).digest();

export function isToken(offered: string, token: string): boolean {
  return timingSafeEqual(digest(offered), digest(token));
}

export function loadToken(path: string): string {
  let stored: string | undefined;
  try {
    stored = readTextFile(path)?.trim();
  } catch (error) {
    throw badRequest(`${path} cannot be read: ${messageOf(error)}.\nDelete it to get a new token.`);
  }
  if (stored) return stored;
  const token = randomBytes(32).toString('hex');
  writePrivateFile(path, token);
  return token;
}
