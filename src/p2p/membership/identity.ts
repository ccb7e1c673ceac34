import { createHash, randomBytes, verify as verifySignature } from 'node:crypto';
import { chmodSync } from 'node:fs';
import { privateKeyFromRaw, publicKeyFromRaw } from '@libp2p/crypto/keys';
import type { PrivateKey } from '@libp2p/interface';
import { peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id';
import { ed25519 } from '@noble/curves/ed25519.js';
import * as z from 'zod';
import { writePrivateFile } from '../../platform/files.js';
import { MAX_MEMBERS } from '../../protocol/limits.js';
import { readStateFile } from './state-file.js';

export const MAX_REMOVED_DEVICES = 256;

const FORMAT_VERSION = 1;
const KEY_BYTES = 32;

// A node rarely signs. The default precomputed table makes signing a little faster, and every start 20 ms slower.
ed25519.Point.BASE.precompute(4);

/** A node's Ed25519 key. Its ID is the libp2p peer ID, which contains the public key. */
export class Identity {
  readonly id: string;
  readonly privateKey: PrivateKey;

  constructor(private readonly secretKey: Uint8Array) {
    const publicKey = ed25519.getPublicKey(secretKey);
    this.privateKey = privateKeyFromRaw(Uint8Array.from([...secretKey, ...publicKey]));
    this.id = idOfPublicKey(publicKey);
  }

  sign(message: Uint8Array): Uint8Array {
    return ed25519.sign(message, this.secretKey);
  }
}

const identityFile = z
  .object({ version: z.literal(FORMAT_VERSION), id: z.string(), secretKey: z.string() })
  .refine(({ id, secretKey }) => {
    const bytes = Buffer.from(secretKey, 'base64');
    return bytes.length === KEY_BYTES && new Identity(bytes).id === id;
  }, 'the key does not match the ID');

/** Reads the identity, or makes one at the first start. */
export function loadIdentity(path: string): Identity {
  const fix =
    'Restore it from a backup, or move it away to get a new identity, which the pool must then admit.';
  const stored = readStateFile(path, FORMAT_VERSION, identityFile, fix);
  if (stored) {
    chmodSync(path, 0o600);
    return new Identity(Buffer.from(stored.secretKey, 'base64'));
  }
  const secretKey = randomBytes(KEY_BYTES);
  const identity = new Identity(secretKey);
  const contents = { version: FORMAT_VERSION, id: identity.id, secretKey: secretKey.toString('base64') };
  writePrivateFile(path, `${JSON.stringify(contents, null, 2)}\n`);
  return identity;
}

export function idOfPublicKey(publicKey: Uint8Array): string {
  return peerIdFromPublicKey(publicKeyFromRaw(publicKey)).toString();
}

export function publicKeyOf(id: string): Uint8Array {
  const peerId = peerIdFromString(id);
  if (peerId.type !== 'Ed25519') throw new Error('A node ID must hold an Ed25519 key.');
  return peerId.publicKey.raw;
}

export function publicKeyHex(id: string): string {
  return Buffer.from(publicKeyOf(id)).toString('hex');
}

/** A cache of valid IDs. Decoding an ID is slow, and every member list repeats the same few. */
const checkedIds = new Set<string>();

export function isNodeId(text: string): boolean {
  if (checkedIds.has(text)) return true;
  try {
    if (!/^12D3KooW[1-9A-Za-z]{44}$/.test(text) || publicKeyOf(text).length !== KEY_BYTES) return false;
    if (checkedIds.size >= 2 * (MAX_MEMBERS + MAX_REMOVED_DEVICES)) checkedIds.clear();
    checkedIds.add(text);
    return true;
  } catch {
    return false;
  }
}

export function verify(id: string, message: Uint8Array, signature: Uint8Array): boolean {
  // OpenSSL is many times faster at this than JavaScript that has not been compiled yet.
  const key = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(publicKeyOf(id)).toString('base64url') };
  return signature.length === 64 && verifySignature(null, message, { key, format: 'jwk' }, signature);
}

/** Crockford's base 32, which has no letters that are easy to misread. */
const CODE_ALPHABET = '0123456789ABCDEFGHJKMNPQRSTVWXYZ';

/** 60 bits of the key's hash. */
function fingerprint(id: string): string {
  const digest = createHash('sha256').update(publicKeyOf(id)).digest();
  const letters = Array.from(digest.subarray(0, 12), (byte) => CODE_ALPHABET[byte % 32]).join('');
  return letters.replace(/(....)(?=.)/g, '$1-');
}

/** What both users compare: the two keys' fingerprints, in the same order on both sides. */
export function pairingCode(first: string, second: string): string {
  return [fingerprint(first), fingerprint(second)].sort().join(' ');
}
