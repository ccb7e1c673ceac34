/** TLS 1.3 in which a pre-shared key is the only way to authenticate. */
import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { connect, createServer, type SecureContextOptions, type TLSSocket } from 'node:tls';
import { ignore } from '../../base/async.js';
import type { HostPort } from './addresses.js';
import { DIAL_TIMEOUT_MS } from './dial.js';
import { TCP_KEEP_ALIVE_MS } from './listener.js';

export const PSK_BYTES = 32;

export interface Psk {
  /** Names the key. TLS sends it in the clear, so it is random, and says nothing of the member. */
  readonly identity: string;
  readonly key: Uint8Array;
}

/** A server that does not accept the key may offer a certificate instead. With no authorities, none is valid. */
const CONTEXT: SecureContextOptions = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256', ca: [] };

export function newPsk(): Psk {
  return { identity: randomBytes(16).toString('hex'), key: randomBytes(PSK_BYTES) };
}

export function dialTls({ host, port }: HostPort, { identity, key }: Psk): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const socket = connect({
      ...{ ...CONTEXT, host, port, rejectUnauthorized: true },
      pskCallback: () => ({ identity, psk: key }),
      // Node calls this only if the server has not used the key.
      checkServerIdentity: () => new Error('The other side does not have the key.'),
    });
    const deadline = setTimeout(() => socket.destroy(), DIAL_TIMEOUT_MS);
    socket.on('error', reject).once('close', () => {
      clearTimeout(deadline);
      reject(new Error('The TLS handshake did not finish.'));
    });
    socket.once('secureConnect', () => {
      clearTimeout(deadline);
      // OpenSSL counts a handshake with a pre-shared key as a resumed session.
      if (socket.isSessionReused()) resolve(socket.setNoDelay().setKeepAlive(true, TCP_KEEP_ALIVE_MS));
      else socket.destroy();
    });
  });
}

/**
 * Runs the server's side of a handshake, and returns the identity of the key that the client has proved to have. The
 * server has no certificate to fall back on. Each connection gets a server of its own, with its own ticket keys, so a
 * client cannot resume an earlier session instead of using a key.
 */
export function acceptTls(
  raw: Socket,
  keyOf: (identity: string) => Uint8Array | undefined,
): Promise<{ socket: TLSSocket; identity: string }> {
  return new Promise((resolve, reject) => {
    // A client may name several keys. OpenSSL asks for them in turn, and uses the first that it is given.
    let identity = '';
    const server = createServer({ ...CONTEXT, pskCallback: (_, named) => keyOf((identity = named)) ?? null });
    server.on('tlsClientError', reject);
    server.on('secureConnection', (socket) => resolve({ socket: socket.on('error', ignore), identity }));
    raw.once('close', () => reject(new Error('The other side hung up.')));
    server.emit('connection', raw);
  });
}
