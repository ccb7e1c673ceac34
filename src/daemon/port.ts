import { badRequest, codeOf } from '../base/errors.js';
import type { Identity } from '../p2p/membership/identity.js';
import { DEFAULT_PORT } from '../p2p/transport/addresses.js';
import { Transport } from '../p2p/transport/transport.js';
import { readTextFile, writePrivateFile } from '../platform/files.js';
import type { StateFolder } from '../platform/state-folder.js';
import { SETTINGS, type Settings } from './config/settings.js';

/** Returns the last run's port, or 0. The port is only a preference, so a damaged file is ignored. */
function readLastPort(home: StateFolder): number {
  try {
    return SETTINGS.port.parse(readTextFile(home.lastPort) ?? '0') ?? 0;
  } catch {
    return 0;
  }
}

/** Listens for other nodes. When it has to choose a port, it tries the last run's first, which members remember. */
export async function openTransport(
  home: StateFolder,
  { host, port }: Settings,
  identity: Identity,
): Promise<Transport> {
  const lastPort = readLastPort(home);
  const choices = port ? [port] : port === 0 ? [lastPort, 0] : [DEFAULT_PORT, lastPort, 0];
  let problem: string | undefined;
  for (const choice of choices) {
    let transport: Transport;
    try {
      transport = await Transport.start(identity.privateKey, { host, port: choice });
    } catch (error) {
      problem = codeOf(error);
      if (problem === undefined) throw error;
      continue;
    }
    if (transport.at.port !== lastPort) writePrivateFile(home.lastPort, `${transport.at.port}\n`);
    return transport;
  }
  if (problem === 'EADDRNOTAVAIL')
    throw badRequest(`This machine has no address ${host}. Give --host one that it has.`);
  const causes: Record<string, string> = { EADDRINUSE: 'is already in use', EACCES: 'needs root' };
  const cause = causes[problem ?? ''] ?? `cannot be opened on ${host} (${problem ?? ''})`;
  throw badRequest(`Port ${port ?? DEFAULT_PORT} ${cause}. Give --port another, or 0 for a free one.`);
}
