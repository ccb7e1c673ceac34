import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { badRequest, codeOf, messageOf } from '../../base/errors.js';

/** Listens on 127.0.0.1 and resolves with the port. `flag` is the option that an error tells the user to change. */
export async function listenOnLoopback(server: Server, port: number, flag: string): Promise<number> {
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (error) {
    const cause =
      codeOf(error) === 'EADDRINUSE' ? 'is already in use' : `cannot be opened (${messageOf(error)})`;
    throw badRequest(`Port ${port} ${cause}. Give ${flag} another, or 0 for a free one.`);
  }
  return (server.address() as AddressInfo).port;
}
