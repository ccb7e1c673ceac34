/** Builds the pool's overview from the members' reports and from what this node knows about each member. */
import { settledWithin } from '../../base/async.js';
import type { MemberOverview, Overview, ServiceTotals } from '../../protocol/overview.js';
import type { MemberReport } from '../metrics/member-report.js';
import { quantileMs } from '../metrics/recent-latencies.js';
import type { HandlerDeps } from './handler.js';

/** How long an overview waits for the members' reports. */
const OVERVIEW_WAIT_MS = 250;

export async function overview(deps: HandlerDeps): Promise<Overview> {
  const { mesh, reports, runtime, pairing } = deps;
  for (const link of mesh.links.all()) link.ping();
  await settledWithin([reports.refresh(), runtime.operations.refresh()], OVERVIEW_WAIT_MS);

  const node = deps.info();
  const others = mesh.membership.members().sort((a, b) => mesh.nameOf(a).localeCompare(mesh.nameOf(b), 'en'));
  const byMember = new Map([node.id, ...others].map((id) => [id, reports.latest(id)]));
  const counts = [...byMember.values()].flatMap((report) => report?.services ?? []);
  return {
    time: Date.now(),
    node,
    members: [...byMember].map(([id, report]) => memberOverview(deps, id, report)),
    requests: pairing.requests(),
    services: runtime.operations
      .lastKnown()
      .map((service) => ({ ...service, ...totalOf(counts.filter(({ name }) => name === service.name)) })),
  };
}

function memberOverview({ mesh }: HandlerDeps, id: string, report: MemberReport | undefined): MemberOverview {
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
    problem: isSelf || link ? whyNoMetrics(report) : (mesh.redialer.problemWith(id) ?? null),
    limitBytes: report?.limitBytes ?? contact.limitBytes,
    usedBytes: report?.usedBytes ?? 0,
    figures: report?.figures ?? null,
  };
}

function whyNoMetrics(report: MemberReport | undefined): string | null {
  if (!report) return 'it is slow to answer';
  if (report.figures) return null;
  return 'its release of MemCloud reports only how much it holds; upgrade it for the rest';
}

function totalOf(counts: MemberReport['services']): ServiceTotals {
  const recent = counts.flatMap((count) => count.recent);
  return {
    requests: counts.reduce((sum, { requests }) => sum + requests, 0),
    failures: counts.reduce((sum, { failures }) => sum + failures, 0),
    p50Ms: quantileMs(recent, 0.5),
    p99Ms: quantileMs(recent, 0.99),
  };
}

export function ownReport({ store, pool, mesh, activity }: HandlerDeps): MemberReport {
  const { ledger, entries, lru } = store;
  const { count, keyedCount, tombstoneCount } = entries.table;
  const { operations, hits, misses, bytesIn, bytesOut } = activity;
  const now = performance.now();
  return {
    limitBytes: ledger.limitBytes,
    usedBytes: ledger.usedBytes,
    figures: {
      boot: mesh.self.boot,
      uptimeMs: Math.round(now),
      pinnedBytes: ledger.bytes.pinned,
      spareBytes: ledger.bytes.spare,
      cacheBytes: ledger.bytes.cache,
      underPressure: ledger.isUnderPressure,
      keys: keyedCount,
      blocks: count - keyedCount - tombstoneCount,
      underReplicated: pool.underReplicated,
      partitions: pool.partitions,
      catchingUp: pool.catchingUp,
      counters: {
        reads: operations.read.count,
        hits,
        misses,
        writes: operations.write.count,
        deletes: operations.delete.count,
        bytesIn,
        bytesOut,
        evictions: lru.evictions.cache,
      },
    },
    services: [...activity.services()].map(([name, { requests, failures, recent }]) => ({
      name,
      requests,
      failures,
      recent: recent.sample(now),
    })),
  };
}
