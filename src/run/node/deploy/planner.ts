/**
 * Chooses the next action for a service's workers. The choice is a pure function of the current state, so any member
 * can take over at any point: during a deploy, after a crash, or when a network split heals.
 */
import { formatSize } from '../../../base/units.js';
import type { EligibleHost, RegisteredWorker } from '../cluster/worker-registry.js';
import type { Deployment } from '../model/deployment.js';

export interface PlannerInput {
  readonly active: Deployment | null;
  /** The deployment that the workers should end up on. It differs from `active` during a rollout. */
  readonly goal: Deployment;
  /** How many workers the service should have, in slots 0 to `wanted - 1`. */
  readonly wanted: number;
  /** Sorted by slot, and within a slot from oldest to newest. */
  readonly workers: readonly RegisteredWorker[];
  hostsFor(deployment: Deployment): EligibleHost[];
}

export type PlanStep =
  | { kind: 'start'; node: string; deployment: Deployment; slot: number }
  | { kind: 'retire'; worker: RegisteredWorker }
  | { kind: 'promote' }
  | { kind: 'fail'; error: string };

const isReady = ({ state }: RegisteredWorker): boolean => state === 'ready';
const retire = (worker: RegisteredWorker | undefined): PlanStep | undefined =>
  worker && { kind: 'retire', worker };

export function nextStep(input: PlannerInput): PlanStep | undefined {
  return new Planner(input).nextStep();
}

export function explainShortage({ spec, ownerName, local }: Deployment, hosts: EligibleHost[]): string {
  if (hosts.length === 0) {
    return local
      ? `It was deployed with --local on ${ownerName}, which is out of reach.`
      : `No member in reach runs services from ${ownerName}. Start one with --accept-services, or deploy it from here.`;
  }
  const free = hosts.map(({ name, freeBytes }) => `${name} has ${formatSize(Math.max(0, freeBytes))}`);
  return `A worker needs ${formatSize(spec.memoryBytes)}, and no willing member has that much free: ${free.join(', ')}. Lower \`memory\`, raise a node's --worker-memory, or start another with --accept-services.`;
}

class Planner {
  private readonly goal: Deployment;
  private readonly isRollout: boolean;
  private readonly slots: number;
  private readonly hosts: EligibleHost[];
  /** The workers that are not draining. `current` ones run the goal, and `outdated` ones run another version. */
  private readonly current: RegisteredWorker[];
  private readonly outdated: RegisteredWorker[];
  private readonly isDraining: boolean;

  constructor(private readonly input: PlannerInput) {
    const { goal, active, wanted, workers } = input;
    const live = workers.filter(({ state }) => state !== 'draining');
    this.goal = goal;
    this.isRollout = goal !== active;
    // A new version must prove that it starts, even if the service then scales back to zero.
    this.slots = Math.max(wanted, Number(this.isRollout));
    this.hosts = input.hostsFor(goal);
    this.current = live.filter(({ deploymentId }) => deploymentId === goal.id);
    this.outdated = live.filter(({ deploymentId }) => deploymentId !== goal.id);
    this.isDraining = live.length < workers.length;
  }

  nextStep(): PlanStep | undefined {
    const broken = this.isRollout ? this.hosts.find(({ failures }) => failures?.atStart) : undefined;
    if (broken) return { kind: 'fail', error: `On ${broken.name}: ${broken.failures?.error ?? ''}` };
    const surplus =
      this.duplicate() ?? [...this.current, ...this.outdated].find((one) => this.isSurplus(one));
    if (surplus) return retire(surplus);

    const empty = [...Array(this.slots).keys()].find((slot) => this.inSlot(slot).length === 0);
    const host = empty === undefined ? undefined : this.bestHost(empty);
    if (host && empty !== undefined)
      return { kind: 'start', node: host.node, deployment: this.goal, slot: empty };
    if (!this.current.every(isReady)) return empty === undefined ? this.startFallback() : undefined;
    if (empty !== undefined) {
      if (this.isDraining || this.hosts.some(({ failures }) => failures?.isBackingOff)) return undefined;
      const victim = this.workerToDisplace(empty);
      if (victim) return retire(victim);
    }

    // The goal has all the workers that it can get, and they are ready.
    if (this.isRollout) {
      return this.current.length > 0
        ? { kind: 'promote' }
        : { kind: 'fail', error: explainShortage(this.goal, this.hosts) };
    }
    return this.current.length > 0 ? (retire(this.outdated[0]) ?? this.spread()) : undefined;
  }

  private inSlot(slot: number): RegisteredWorker[] {
    return this.current.filter((worker) => worker.slot === slot);
  }

  private countOn(node: string): number {
    return this.current.filter((worker) => worker.node === node).length;
  }

  /** If a slot has two ready workers, returns the one on the member with more workers, or else the newer one. */
  private duplicate(): RegisteredWorker | undefined {
    return this.mostCrowded(
      this.current.filter((one) => isReady(one) && this.inSlot(one.slot).filter(isReady).length > 1),
    );
  }

  private mostCrowded(workers: RegisteredWorker[]): RegisteredWorker | undefined {
    return workers.toReversed().sort((a, b) => this.countOn(b.node) - this.countOn(a.node))[0];
  }

  private isSurplus(worker: RegisteredWorker): boolean {
    if (worker.deploymentId === this.goal.id) return worker.slot >= this.slots;
    // The active version keeps its workers until the new version has been promoted.
    if (worker.deploymentId === this.input.active?.id) return false;
    if (!isReady(worker) || this.slots === 0) return true;
    return worker.slot >= this.slots ? this.current.some(isReady) : this.inSlot(worker.slot).some(isReady);
  }

  /** Picks the member with the fewest current workers. A tie goes to the one whose disk cache is warm for the slot. */
  private bestHost(slot: number, deployment = this.goal): EligibleHost | undefined {
    const affinity = ({ node }: EligibleHost): number => {
      const there = this.outdated.filter((worker) => worker.node === node);
      return there.some((worker) => worker.slot === slot) ? 1 : -there.length;
    };
    const byPreference = (a: EligibleHost, b: EligibleHost): number =>
      this.countOn(a.node) - this.countOn(b.node) || affinity(b) - affinity(a) || b.freeBytes - a.freeBytes;
    const hasRoom = ({ freeBytes }: EligibleHost): boolean => freeBytes >= deployment.spec.memoryBytes;
    const hosts = this.input
      .hostsFor(deployment)
      .filter((host) => hasRoom(host) && !host.failures?.isBackingOff);
    return hosts.sort(byPreference)[0];
  }

  /** Picks an outdated worker to stop when no member has memory free. It prefers one whose keys another serves. */
  private workerToDisplace(empty: number): RegisteredWorker | undefined {
    const wouldFit = ({ node, freeBytes }: EligibleHost): boolean =>
      this.outdated.reduce((sum, one) => sum + (one.node === node ? one.memoryBytes : 0), freeBytes) >=
      this.goal.spec.memoryBytes;
    const nodes = this.hosts.filter(wouldFit).map(({ node }) => node);
    const cost = ({ slot }: RegisteredWorker): number =>
      slot >= this.slots || this.inSlot(slot).length > 0 ? 0 : slot === empty ? 1 : 2;
    return this.outdated.filter(({ node }) => nodes.includes(node)).sort((a, b) => cost(a) - cost(b))[0];
  }

  /** Starts a worker of the active version if it has lost its last one while the new version is still starting. */
  private startFallback(): PlanStep | undefined {
    const { active, wanted } = this.input;
    if (!this.isRollout || !active || wanted === 0 || this.outdated.length > 0 || this.current.some(isReady))
      return undefined;
    const host = this.bestHost(0, active);
    return host && { kind: 'start', node: host.node, deployment: active, slot: 0 };
  }

  /** Rebalances by starting a worker on a member that has at least two fewer. `duplicate` then retires the old one. */
  private spread(): PlanStep | undefined {
    const crowded = this.mostCrowded(this.current);
    const host = crowded && this.bestHost(crowded.slot);
    if (!host || host.failures || this.isDraining || this.countOn(crowded.node) - this.countOn(host.node) < 2)
      return undefined;
    return { kind: 'start', node: host.node, deployment: this.goal, slot: crowded.slot };
  }
}
