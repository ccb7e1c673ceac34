/**
 * Decides, from how things stand and nothing else, what a service's workers need next. So any member can take
 * over at any point: in a deploy, after a crash, or when a split heals.
 */
import { formatSize } from '../../../base/units.js';
import type { Placed, Site } from '../cluster/worker-registry.js';
import type { Deployment } from '../model/deployment.js';

export interface Situation {
  readonly active: Deployment | null;
  readonly goal: Deployment;
  /** How many workers the service should have, in slots 0 to `wanted - 1`. */
  readonly wanted: number;
  /** By slot, and within a slot the oldest first. */
  readonly workers: readonly Placed[];
  sites(deployment: Deployment): Site[];
}

export type Step =
  | { kind: 'start'; node: string; deployment: Deployment; slot: number }
  | { kind: 'retire'; worker: Placed }
  | { kind: 'promote' }
  | { kind: 'fail'; error: string };

const isReady = ({ state }: Placed): boolean => state === 'ready';
const retire = (worker: Placed | undefined): Step | undefined => worker && { kind: 'retire', worker };

export function nextStep(situation: Situation): Step | undefined {
  return new Plan(situation).nextStep();
}

/** Why a deployment cannot have another worker. */
export function explainShortage({ spec, ownerName, local }: Deployment, sites: readonly Site[]): string {
  if (sites.length === 0) {
    return local
      ? `It was deployed with --local on ${ownerName}, which is out of reach.`
      : `No member in reach runs services from ${ownerName}. Start one with --accept-services, or deploy it from here.`;
  }
  const free = sites
    .map(({ name, freeBytes }) => `${name} has ${formatSize(Math.max(0, freeBytes))}`)
    .join(', ');
  return `A worker needs ${formatSize(spec.memoryBytes)}, and no willing member has that much free: ${free}. Lower \`memory\`, raise a node's --worker-memory, or start another with --accept-services.`;
}

class Plan {
  private readonly goal: Deployment;
  private readonly isRollout: boolean;
  private readonly slots: number;
  private readonly sites: Site[];
  /** The workers that are not draining: those of the goal, and those of other versions. */
  private readonly current: Placed[];
  private readonly outdated: Placed[];
  private readonly isDraining: boolean;

  constructor(private readonly situation: Situation) {
    const { goal, active, wanted, workers } = situation;
    const live = workers.filter(({ state }) => state !== 'draining');
    this.goal = goal;
    this.isRollout = goal !== active;
    // A new version must show that it starts, even if it then goes back to no workers.
    this.slots = Math.max(wanted, Number(this.isRollout));
    this.sites = situation.sites(goal);
    this.current = live.filter(({ deploymentId }) => deploymentId === goal.id);
    this.outdated = live.filter(({ deploymentId }) => deploymentId !== goal.id);
    this.isDraining = live.length < workers.length;
  }

  nextStep(): Step | undefined {
    const broken = this.isRollout ? this.sites.find(({ setback }) => setback?.atStart) : undefined;
    if (broken) return { kind: 'fail', error: `On ${broken.name}: ${broken.setback?.error ?? ''}` };
    const surplus =
      this.duplicate() ?? [...this.current, ...this.outdated].find((one) => this.isNeedless(one));
    if (surplus) return retire(surplus);

    const empty = Array.from({ length: this.slots }, (_, slot) => slot).find(
      (slot) => !this.inSlot(slot).length,
    );
    const site = empty === undefined ? undefined : this.bestSite(empty);
    if (site && empty !== undefined)
      return { kind: 'start', node: site.node, deployment: this.goal, slot: empty };
    if (!this.current.every(isReady)) return empty === undefined ? this.standIn() : undefined;
    if (empty !== undefined) {
      if (this.isDraining || this.sites.some(({ setback }) => setback?.isBackingOff)) return undefined;
      const victim = this.inTheWay(empty);
      if (victim) return retire(victim);
    }

    // The goal has all the workers that it can get, and they are ready.
    if (this.isRollout) {
      return this.current.length > 0
        ? { kind: 'promote' }
        : { kind: 'fail', error: explainShortage(this.goal, this.sites) };
    }
    return this.current.length > 0 ? (retire(this.outdated[0]) ?? this.spread()) : undefined;
  }

  private inSlot(slot: number): Placed[] {
    return this.current.filter((worker) => worker.slot === slot);
  }

  private countOn(node: string): number {
    return this.current.filter((worker) => worker.node === node).length;
  }

  /** Of two ready workers in a slot, the one on the more crowded member, or else the younger. */
  private duplicate(): Placed | undefined {
    const twinned = this.current.filter(
      (one) => isReady(one) && this.inSlot(one.slot).filter(isReady).length > 1,
    );
    return twinned.toReversed().sort((a, b) => this.countOn(b.node) - this.countOn(a.node))[0];
  }

  private isNeedless(worker: Placed): boolean {
    if (worker.deploymentId === this.goal.id) return worker.slot >= this.slots;
    // The active version keeps its workers until its successor has proved itself.
    if (worker.deploymentId === this.situation.active?.id) return false;
    if (!isReady(worker) || this.slots === 0) return true;
    return worker.slot >= this.slots ? this.current.some(isReady) : this.inSlot(worker.slot).some(isReady);
  }

  /** The member with the fewest of these workers. In a tie, the one whose disk is warm for the slot. */
  private bestSite(slot: number, deployment = this.goal): Site | undefined {
    const claim = ({ node }: Site): number => {
      const there = this.outdated.filter((worker) => worker.node === node);
      return there.some((worker) => worker.slot === slot) ? 1 : -there.length;
    };
    return this.situation
      .sites(deployment)
      .filter(({ freeBytes, setback }) => freeBytes >= deployment.spec.memoryBytes && !setback?.isBackingOff)
      .sort(
        (a, b) =>
          this.countOn(a.node) - this.countOn(b.node) || claim(b) - claim(a) || b.freeBytes - a.freeBytes,
      )[0];
  }

  /** With every budget full, an outdated worker that must go first: if possible one whose keys have a new home. */
  private inTheWay(empty: number): Placed | undefined {
    const wouldFit = ({ node, freeBytes }: Site): boolean =>
      this.outdated.reduce((sum, one) => sum + (one.node === node ? one.memoryBytes : 0), freeBytes) >=
      this.goal.spec.memoryBytes;
    const nodes = this.sites.filter(wouldFit).map(({ node }) => node);
    const cost = ({ slot }: Placed): number =>
      slot >= this.slots || this.inSlot(slot).length > 0 ? 0 : slot === empty ? 1 : 2;
    return this.outdated.filter(({ node }) => nodes.includes(node)).sort((a, b) => cost(a) - cost(b))[0];
  }

  /** A worker of the active version, if it has lost its last one while a new version is slow to start. */
  private standIn(): Step | undefined {
    const { active, wanted } = this.situation;
    if (!this.isRollout || !active || wanted === 0 || this.outdated.length > 0 || this.current.some(isReady))
      return undefined;
    const site = this.bestSite(0, active);
    return site && { kind: 'start', node: site.node, deployment: active, slot: 0 };
  }

  /** Begins to move a worker to a member that has at least two fewer. The old one goes as a duplicate. */
  private spread(): Step | undefined {
    const [crowded] = this.current.toReversed().sort((a, b) => this.countOn(b.node) - this.countOn(a.node));
    const site = crowded && this.bestSite(crowded.slot);
    if (!site || site.setback || this.isDraining || this.countOn(crowded.node) - this.countOn(site.node) < 2)
      return undefined;
    return { kind: 'start', node: site.node, deployment: this.goal, slot: crowded.slot };
  }
}
