import { createHash, randomBytes } from 'node:crypto';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import type { Cipher } from '@noble/ciphers/utils.js';
import { badRequest, MemCloudError } from '../../base/errors.js';
import { idOfPublicKey, publicKeyOf } from '../membership/identity.js';
import { addressList } from '../membership/messages.js';

const MAX_INVITES = 64;

/** Names the format, and keeps a token from starting with a dash. */
const PREFIX = 'mc1_';
const [KEY_BYTES, SECRET_BYTES, CHECK_BYTES, NONCE_BYTES] = [32, 32, 4, 24];

/** The contents of an invite token. */
export interface InviteToken {
  readonly host: string;
  readonly secret: Uint8Array;
  readonly addresses: string[];
}

function checksum(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest().subarray(0, CHECK_BYTES);
}

export function formatToken({ host, secret, addresses }: InviteToken): string {
  const body = Buffer.concat([publicKeyOf(host), secret, Buffer.from(addresses.join(' '))]);
  return PREFIX + Buffer.concat([checksum(body), body]).toString('base64url');
}

/** Accepts a token as it is pasted from a chat or a mail: wrapped, indented or in quotes. */
export function parseToken(text: string): InviteToken {
  const token = text.replace(/[\s"'`]/g, '');
  const bytes = Buffer.from(token.slice(PREFIX.length), 'base64url');
  const body = bytes.subarray(CHECK_BYTES);
  const addresses = addressList.safeParse(body.toString('utf8', KEY_BYTES + SECRET_BYTES).split(' ')).data;
  if (!token.startsWith(PREFIX) || !addresses || !checksum(body).equals(bytes.subarray(0, CHECK_BYTES))) {
    throw badRequest(
      `That is not a whole invite token. Copy all that \`memcli invite\` printed, from "${PREFIX}" on.`,
    );
  }
  const host = idOfPublicKey(body.subarray(0, KEY_BYTES));
  return { host, secret: body.subarray(KEY_BYTES, KEY_BYTES + SECRET_BYTES), addresses };
}

function cipher(secret: Uint8Array, nonce: Uint8Array, host: string, joiner: string): Cipher {
  return xchacha20poly1305(secret, nonce, Buffer.from(`memcloud invite 1 ${host} ${joiner}`));
}

/** Proves that the joiner has the secret without revealing it. The proof holds only for this host and joiner. */
export function sealProof({ secret, host }: InviteToken, joiner: string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const tag = cipher(secret, nonce, host, joiner).encrypt(new Uint8Array(0));
  return Buffer.concat([nonce, tag]).toString('base64');
}

export interface OpenInvite {
  readonly secret: Uint8Array;
  readonly expiresAt: number;
  usesLeft: number;
}

/** The invites that this node has given out. They end with the process. */
export class Invites {
  private invites: OpenInvite[] = [];

  constructor(
    private readonly self: string,
    private readonly now: () => number,
  ) {}

  create(uses: number, ttlMs: number, addresses: string[]): string {
    if (this.open().length >= MAX_INVITES) {
      throw new MemCloudError(
        'OVERLOADED',
        `${MAX_INVITES} invites are open. Use one with --uses for many devices.`,
      );
    }
    const secret = randomBytes(SECRET_BYTES);
    this.invites.push({ secret, expiresAt: this.now() + ttlMs, usesLeft: uses });
    return formatToken({ host: this.self, secret, addresses });
  }

  /** The open invite that a proof was sealed with. */
  find(proof: string, joiner: string): OpenInvite | undefined {
    const bytes = Buffer.from(proof, 'base64');
    const [nonce, tag] = [bytes.subarray(0, NONCE_BYTES), bytes.subarray(NONCE_BYTES)];
    return this.open().find(({ secret }) => {
      try {
        cipher(secret, nonce, this.self, joiner).decrypt(tag);
        return true;
      } catch {
        return false;
      }
    });
  }

  clear(): void {
    this.invites = [];
  }

  private open(): OpenInvite[] {
    this.invites = this.invites.filter(({ expiresAt, usesLeft }) => usesLeft > 0 && expiresAt > this.now());
    return this.invites;
  }
}
