import * as z from 'zod';
import { badRequest } from '../../../base/errors.js';
import type { Replies } from '../../../protocol/replies.js';
import type { Peers } from '../cluster/peers.js';

/** For each member, a cursor holds its daemon's boot ID and the number of the last line that was read. */
const cursorSchema = z.record(z.string(), z.tuple([z.string(), z.int().min(0)]));

/** Merges a service's logs from all reachable members by time. Returns the last `lines`, or those after `cursor`. */
export async function mergedLogs(
  peers: Peers,
  service: string,
  lines: number,
  cursor: string | undefined,
): Promise<Omit<Replies['LogPage'], 'res'>> {
  const { network } = peers;
  const positions = cursor === undefined ? {} : parseCursor(cursor);
  const boots = new Map([network.self, ...network.peers()].map(({ id, boot }) => [id, boot]));
  const pages = await peers.gather([...boots.keys()], (member) => {
    const [boot, last = 0] = positions[member] ?? [];
    const after = cursor === undefined ? null : boot === boots.get(member) ? last : 0;
    return peers.call(member, 'logs', { service, after, lines });
  });
  for (const [member, { last }] of pages) positions[member] = [boots.get(member) ?? '', last];
  const items = [...pages]
    .flatMap(([member, page]) => page.lines.map((line) => ({ ...line, node: network.nameOf(member) })))
    .sort((a, b) => a.time - b.time);
  return {
    items: cursor === undefined ? items.slice(Math.max(0, items.length - lines)) : items,
    cursor: JSON.stringify(positions),
    unreachable: peers.namesMissingFrom(pages),
  };
}

function parseCursor(cursor: string): z.infer<typeof cursorSchema> {
  try {
    return cursorSchema.parse(JSON.parse(cursor));
  } catch {
    throw badRequest('"cursor" must be one from an earlier reply.');
  }
}
