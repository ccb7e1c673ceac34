/** Puts together what the members say of themselves and what this node knows of them. */
import { settledWithin } from '../../base/async.js';
import type { MemberOverview, Overview, ServiceOverview } from '../../protocol/overview.js';
import type { Testimony } from '../metrics/member-report.js';
import { quantileMs } from '../metrics/recent-latencies.js';
import type { Services } from './handler.js';

/** How long an overview waits for the members' reports. */
const OVERVIEW_WAIT_MS = 250;

export async function overview(services: Services): Promise<Overview> {
  const { mesh, survey, runtime, pairing } = services;
  for (const link of mesh.links.all()) link.ping();
  await settledWithin([survey.refresh(), runtime.operations.refresh()], OVERVIEW_WAIT_MS);

  const node = services.info();
  const others = mesh.membership.members().sort((a, b) => mesh.nameOf(a).localeCompare(mesh.nameOf(b), 'en'));
  const said = new Map([node.id, ...others].map((id) => [id, survey.latest(id)]));
  const tallies = [...said.values()].flatMap((testimony) => testimony?.services ?? []);
  return {
    time: Date.now(),
    node,
    members: [...said].map(([id, testimony]) => memberOverview(services, id, testimony)),
    requests: pairing.requests(),
    services: runtime.operations
      .lastKnown()
      .map((service) => ({ ...service, ...totalOf(tallies.filter(({ name }) => name === service.name)) })),
  };
}

function memberOverview({ mesh }: Services, id: string, testimony: Testimony | undefined): MemberOverview {
  const { membership, self, transport } = mesh;
  const [isSelf, link] = [id === self.id, mesh.links.get(id)];
  const contact = isSelf ? { ...self, addresses: transport.addresses() } : membership.contactOf(id);
  return {
    id,
    name: mesh.nameOf(id),
    isSelf,
    state: isSelf || link ? 'connected' : 'unreachable',
    guest: mesh.isGuest(id),
    address: contact.addresses[0] ?? '',
    rttMs: link?.rttMs === undefined ? null : Number(link.rttMs.toFixed(2)),
    via: mesh.relayTo(id) ?? null,
    problem: isSelf || link ? whyNoFigures(testimony) : (mesh.redialer.problemWith(id) ?? null),
    limitBytes: testimony?.limitBytes ?? contact.limitBytes,
    usedBytes: testimony?.usedBytes ?? 0,
    figures: testimony?.figures ?? null,
  };
}

function whyNoFigures(testimony: Testimony | undefined): string | null {
  if (!testimony) return 'it is slow to answer';
  return testimony.figures
    ? null
    : 'its release of MemCloud reports only how much it holds; upgrade it for the rest';
}

function totalOf(
  tallies: Testimony['services'],
): Pick<ServiceOverview, 'requests' | 'failures' | 'p50Ms' | 'p99Ms'> {
  const recent = tallies.flatMap((tally) => tally.recent);
  return {
    requests: tallies.reduce((sum, { requests }) => sum + requests, 0),
    failures: tallies.reduce((sum, { failures }) => sum + failures, 0),
    p50Ms: quantileMs(recent, 0.5),
    p99Ms: quantileMs(recent, 0.99),
  };
}
