import { ignore } from '../../base/async.js';
import { SECOND } from '../../base/units.js';
import type { Network } from '../../p2p/rpc/network.js';
import { Rpc } from '../../p2p/rpc/rpc.js';
import { type MemberReport, memberReportSchema } from './member-report.js';

/** A member's report is no longer shown once it is this old. */
const REPORT_MAX_AGE_MS = 2.5 * SECOND;

interface MetricsCalls {
  tell(args: null): MemberReport;
}

export interface ReportSources {
  own(): MemberReport;
  /** The fallback for a member that gives no reports. */
  usageOf(member: string): Promise<Pick<MemberReport, 'limitBytes' | 'usedBytes'>>;
}

/**
 * Asks the members for their reports, and gives this node's to them. At most one request to each member is pending,
 * and a reply that comes too late for one overview serves the next.
 */
export class ReportExchange {
  private readonly rpc: Rpc<MetricsCalls>;
  private readonly pending = new Map<string, Promise<void>>();
  private readonly received = new Map<string, { report: MemberReport; at: number }>();

  /** It must be constructed before the first link opens. */
  constructor(
    network: Network,
    private readonly sources: ReportSources,
  ) {
    this.rpc = new Rpc<MetricsCalls>(network, 'figures.', { tell: { needs: 'member-reports' } });
    this.rpc.serve({ tell: () => sources.own() });
    network.watch({ unlinked: (id) => this.received.delete(id) });
  }

  /** Resolves once every reachable member has replied, or has become unreachable. */
  async refresh(): Promise<void> {
    await Promise.all(this.rpc.network.peers().map(({ id }) => this.pending.get(id) ?? this.request(id)));
  }

  /** A member's last report, unless it is too old. */
  latest(member: string): MemberReport | undefined {
    if (member === this.rpc.self) return this.sources.own();
    const last = this.received.get(member);
    return last && performance.now() - last.at < REPORT_MAX_AGE_MS ? last.report : undefined;
  }

  private request(member: string): Promise<void> {
    const { rpc, sources } = this;
    const reply = rpc.supports(member, 'tell') ? rpc.call(member, 'tell', null) : sources.usageOf(member);
    const request = reply
      .then((wire) => memberReportSchema.parse(wire))
      .then((report) => void this.received.set(member, { report, at: performance.now() }))
      .catch(ignore) // The member is shown without metrics.
      .finally(() => this.pending.delete(member));
    this.pending.set(member, request);
    return request;
  }
}
