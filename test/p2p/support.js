// Steps that the mesh's scenarios share.
import { randomUUID } from 'node:crypto';
import { until } from '../support/nodes.js';

export const namesOf = (devices) => devices.map(({ name }) => name).sort();

export const trustedBy = async (node) => namesOf(await node.admin.trusted());

export const startAll = (lab, ...names) => Promise.all(names.map((name) => lab.start(name)));

export const poolOf = (lab, ...names) => lab.pool(Object.fromEntries(names.map((name) => [name, '64mb'])));

export const logOf = async (node) => (await node.cli(['logs', '-n', '1000'])).stdout;

/** `visitor` connects, and `host` answers. */
export async function pair(visitor, host, answer) {
  await visitor.admin.connect(host.address);
  await host.untilRequestFrom(visitor);
  return host.admin.consent(visitor.info.id, answer);
}

export function untilTrusts(node, ...others) {
  const names = namesOf(others).join();
  return until(`${node.name} trusts [${names}]`, async () => (await trustedBy(node)).join() === names);
}

export function untilAlone(node) {
  return until(`${node.name} lists no peer`, async () => (await node.cloud.peers()).length === 0);
}

/** Returns what `memcli doctor` prints, once it matches. */
export function untilDoctorSays(node, pattern) {
  return until(`${node.name}'s doctor says ${pattern}`, async () => {
    const { stdout } = await node.cli(['doctor']);
    return pattern.test(stdout) && stdout;
  });
}

/** Whether what each node puts in the next one's RAM reads back on all. */
export async function sharesData(nodes) {
  for (const [i, node] of nodes.entries()) {
    const key = randomUUID();
    await node.cloud.set(key, key, { peer: nodes[(i + 1) % nodes.length].name });
    for (const reader of nodes) if (String(await reader.cloud.get(key)) !== key) return false;
  }
  return true;
}
