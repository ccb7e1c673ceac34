// Real meshes in the test's own process, on loopback, so that a test can choose their calls and handlers.
import { randomBytes } from 'node:crypto';
import { Identity } from '../../src/p2p/membership/identity.js';
import { TrustFile } from '../../src/p2p/membership/trust-file.js';
import { Mesh } from '../../src/p2p/mesh.js';
import { Pairing } from '../../src/p2p/pairing.js';
import { Transport } from '../../src/p2p/transport/transport.js';
import { MiB, until } from '../support/nodes.js';

export const SILENT_LOG = { info() {}, warn() {} };

/** A mesh that is not started yet. `losses` lists the cause of each link that it loses. */
export async function newMesh(lab, name, capabilities) {
  const identity = new Identity(randomBytes(32));
  const transport = await Transport.start(identity.privateKey, { host: '127.0.0.1', port: 0 });
  const trustFile = new TrustFile(lab.path(`${name}.json`));
  const mesh = new Mesh({
    identity,
    trustFile,
    transport,
    name,
    limitBytes: 64 * MiB,
    log: SILENT_LOG,
    capabilities,
  });
  const losses = [];
  mesh.watch({ unlinked: (_, cause) => losses.push(cause) });
  lab.servers.push({ stop: () => mesh.stop() });
  return Object.assign(mesh, { id: identity.id, losses, pairing: new Pairing(mesh) });
}

export async function startMesh(lab, name, capabilities) {
  const mesh = await newMesh(lab, name, capabilities);
  await mesh.start();
  return mesh;
}

export function join(joiner, host) {
  return joiner.pairing.join(host.pairing.invite(1, 60_000), undefined);
}

export function untilRoute(one, other, route) {
  const routes = () => [one.links.get(other.id)?.route, other.links.get(one.id)?.route];
  return until(`the link is ${route}`, () => routes().every((each) => each === route));
}
