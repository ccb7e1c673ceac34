import { plural } from '../../../base/text.js';
import type { ServiceStatus } from '../../../protocol/services.js';
import type { WorkerRegistry } from '../cluster/worker-registry.js';
import type { Deployment } from '../model/deployment.js';
import { rangeOf, type ServiceRecord } from '../model/record.js';
import { explainShortage } from './planner.js';

/** How many starts must fail in a row before a member counts as stuck. A single failure may be transient. */
const FAILURES_TO_BE_STUCK = 2;

/** Explains why a deployment cannot get another worker. Returns undefined if waiting is likely to be enough. */
export function obstacleTo(deployment: Deployment, registry: WorkerRegistry): string | undefined {
  const hosts = registry.hostsFor(deployment);
  const withCapacity = hosts.filter(({ freeBytes }) => freeBytes >= deployment.spec.memoryBytes);
  const isStuck = ({ failures }: (typeof hosts)[number]): boolean =>
    failures !== undefined && failures.atStart && failures.count >= FAILURES_TO_BE_STUCK;
  const stuck = hosts.find(isStuck);
  if (!withCapacity.every(isStuck)) return undefined;
  const underWay = registry.workers(deployment.spec.name).filter(({ state }) => state !== 'ready');
  if (underWay.some(({ node }) => !hosts.some((host) => host.node === node && isStuck(host))))
    return undefined;
  return stuck
    ? `Its workers fail to start on ${stuck.name}: ${stuck.failures?.error ?? ''}`
    : explainShortage(deployment, hosts);
}

/** Describes a crash backoff in progress. Unlike an obstacle, it ends by itself, so callers keep waiting. */
function pauseOf(deployment: Deployment, registry: WorkerRegistry): string | undefined {
  const host = registry.hostsFor(deployment).find(({ failures }) => failures?.isBackingOff);
  if (!host?.failures) return undefined;
  return `Its workers keep ending on ${host.name}, so the next starts after a pause: ${host.failures.error}`;
}

function problemWith(record: ServiceRecord, registry: WorkerRegistry): string | null {
  const { active, candidate } = record;
  if (!active || candidate) return null;
  const { minWorkers } = rangeOf(record, active);
  const ready = registry.workers(record.name).filter(({ state }) => state === 'ready').length;
  const obstacle =
    ready < Math.max(minWorkers, 1) && (obstacleTo(active, registry) ?? pauseOf(active, registry));
  return obstacle ? `It has ${ready} of ${plural(Math.max(minWorkers, 1), 'worker')}. ${obstacle}` : null;
}

/** @param draftId The ID of a deploy that this node is still installing or loading, which is not in the record yet. */
export function statusOf(
  record: ServiceRecord,
  registry: WorkerRegistry,
  nameOf: (node: string) => string,
  draftId?: string,
): ServiceStatus {
  const { name, active, candidate, previous, failure } = record;
  const shown = active ?? candidate;
  const state = (draftId ?? candidate) ? 'DEPLOYING' : failure ? 'FAILED' : 'READY';
  const latestDeploymentId = draftId ?? candidate?.id ?? failure?.deploymentId ?? active?.id ?? '';
  return {
    name,
    state,
    deploymentId: active?.id ?? latestDeploymentId,
    latestDeploymentId,
    previousDeploymentId: previous?.id ?? null,
    isServing: active !== null,
    error: state === 'FAILED' ? (failure?.error ?? null) : null,
    problem: problemWith(record, registry),
    owner: shown?.ownerName ?? null,
    local: shown?.local ?? false,
    spec: shown && { ...shown.spec, ...rangeOf(record, shown) },
    workers: registry
      .workers(name)
      .map(({ slot, memoryBytes, peakLoad, oldestMs, node, ...rest }) => ({ ...rest, node: nameOf(node) })),
  };
}
