/** How a service stands, in its users' terms. */
import { plural } from '../../../base/text.js';
import type { ServiceStatus } from '../../../protocol/services.js';
import type { Census } from '../cluster/worker-registry.js';
import type { Deployment } from '../model/deployment.js';
import { rangeOf, type ServiceRecord } from '../model/record.js';
import { explainShortage } from './planner.js';

/** One failure may be chance. */
const FAILURES_TO_BE_STUCK = 2;

/** What keeps a deployment from getting another worker, unless it is only a matter of waiting. */
export function obstacleTo(deployment: Deployment, census: Census): string | undefined {
  const sites = census.sites(deployment);
  const roomy = sites.filter(({ freeBytes }) => freeBytes >= deployment.spec.memoryBytes);
  const isStuck = ({ setback }: (typeof sites)[number]): boolean =>
    setback !== undefined && setback.atStart && setback.count >= FAILURES_TO_BE_STUCK;
  const stuck = sites.find(isStuck);
  if (!roomy.every(isStuck)) return undefined;
  const underWay = census.workers(deployment.spec.name).filter(({ state }) => state !== 'ready');
  if (underWay.some(({ node }) => !sites.some((site) => site.node === node && isStuck(site))))
    return undefined;
  return stuck
    ? `Its workers fail to start on ${stuck.name}: ${stuck.setback?.error ?? ''}`
    : explainShortage(deployment, sites);
}

/** Unlike an obstacle this passes by itself, so callers go on waiting. */
function pauseOf(deployment: Deployment, census: Census): string | undefined {
  const site = census.sites(deployment).find(({ setback }) => setback?.isBackingOff);
  if (!site?.setback) return undefined;
  return `Its workers keep ending on ${site.name}, so the next starts after a pause: ${site.setback.error}`;
}

function problemWith(record: ServiceRecord, census: Census): string | null {
  const { active, candidate } = record;
  if (!active || candidate) return null;
  const { minWorkers } = rangeOf(record, active);
  const ready = census.workers(record.name).filter(({ state }) => state === 'ready').length;
  const obstacle = ready < Math.max(minWorkers, 1) && (obstacleTo(active, census) ?? pauseOf(active, census));
  return obstacle ? `It has ${ready} of ${plural(Math.max(minWorkers, 1), 'worker')}. ${obstacle}` : null;
}

/** @param draftId A deploy from this node that is still installing or loading, and so not yet on record. */
export function statusOf(
  record: ServiceRecord,
  census: Census,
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
    problem: problemWith(record, census),
    owner: shown?.ownerName ?? null,
    local: shown?.local ?? false,
    spec: shown && { ...shown.spec, ...rangeOf(record, shown) },
    workers: census
      .workers(name)
      .map(({ slot, memoryBytes, peakLoad, oldestMs, node, ...worker }) => ({
        ...worker,
        node: nameOf(node),
      })),
  };
}
