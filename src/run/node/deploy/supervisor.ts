import { rank } from '../../../pool/placement/rendezvous.js';
import { keyRef, partitionOf } from '../../../protocol/ref.js';
import type { ServiceCatalog } from '../cluster/catalog.js';
import type { Peers } from '../cluster/peers.js';
import type { WorkerRegistry } from '../cluster/worker-registry.js';
import type { Deployment } from '../model/deployment.js';
import { failed, goalOf, promoted, rangeOf, type ServiceRecord, toWire } from '../model/record.js';
import { Autoscaler } from './autoscaler.js';
import { nextStep, type PlanStep } from './planner.js';

/** Ranks members for a key by rendezvous hashing, so every node computes the same order. */
export function rankFor(key: string, members: readonly string[]): string[] {
  const equals = members.map((id) => ({ id, limitBytes: 1 }));
  return rank(partitionOf(keyRef(key)), equals).map(({ id }) => id);
}

/**
 * Executes the planner's steps for the services that this node leads. A service's leader is the first-ranked member
 * that may run it. If two members briefly both lead, they can at worst start an extra worker, which is then retired.
 */
export class Supervisor {
  private readonly scalers = new Map<string, { scaler: Autoscaler; stamp: number }>();
  /** The services to skip, because a step is in progress or was rejected since the last tick. */
  private readonly held = new Map<string, 'under way' | 'refused'>();

  constructor(
    private readonly peers: Peers,
    private readonly catalog: ServiceCatalog,
    private readonly registry: WorkerRegistry,
  ) {}

  tick(): void {
    for (const [name, why] of this.held) if (why === 'refused') this.held.delete(name);
  }

  review(): void {
    const led = this.catalog.all().filter((record) => this.leads(record));
    for (const name of this.scalers.keys())
      if (!led.some((one) => one.name === name)) this.scalers.delete(name);
    for (const { name } of led) if (!this.held.has(name)) void this.advance(name);
  }

  private leads({ name, active, candidate }: ServiceRecord): boolean {
    return rankFor(name, this.registry.nodesFor([active, candidate]))[0] === this.peers.self;
  }

  private async advance(name: string): Promise<void> {
    for (let step; (step = this.plan(this.catalog.peek(name)));) {
      this.held.set(name, 'under way');
      if (await this.execute(this.catalog.peek(name), step).catch(() => false)) continue;
      this.held.set(name, 'refused');
      return;
    }
    this.held.delete(name);
  }

  private plan(record: ServiceRecord): PlanStep | undefined {
    const goal = goalOf(record);
    if (!goal || !this.leads(record)) return undefined;
    return nextStep({
      active: record.active,
      goal,
      wanted: this.wanted(record, goal),
      workers: this.registry.workers(record.name),
      hostsFor: (deployment) => this.registry.hostsFor(deployment),
    });
  }

  private wanted(record: ServiceRecord, goal: Deployment): number {
    const live = this.registry.workers(record.name).filter(({ state }) => state !== 'draining');
    const known = this.scalers.get(record.name);
    const isScaledToZero = known && known.stamp !== record.stamp && record.workers === 0;
    // A new leader starts from the number of workers that already exist.
    const scaler = isScaledToZero
      ? new Autoscaler(0)
      : (known?.scaler ?? new Autoscaler((live.at(-1)?.slot ?? -1) + 1));
    this.scalers.set(record.name, { scaler, stamp: record.stamp });
    const isStarting = live.some(({ state }) => state !== 'ready');
    const demand = { ...this.registry.queue(record.name), isStarting };
    return scaler.update(demand, { ...goal.spec, ...rangeOf(record, goal) }, performance.now());
  }

  private async execute(record: ServiceRecord, step: PlanStep): Promise<boolean> {
    if (step.kind === 'start') {
      const request = { record: toWire(record), deploymentId: step.deployment.id, slot: step.slot };
      return this.peers.call(step.node, 'start', request);
    }
    if (step.kind === 'retire')
      await this.peers.call(step.worker.node, 'retire', { workerId: step.worker.id });
    else this.catalog.merge(step.kind === 'promote' ? promoted(record) : failed(record, step.error));
    return true;
  }
}
