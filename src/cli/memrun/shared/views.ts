import { plural } from '../../../base/text.js';
import { formatDuration, formatSize } from '../../../base/units.js';
import type { ServiceSpec, ServiceStatus, WorkerStatus } from '../../../protocol/services.js';
import { columns } from '../../kit/terminal.js';

const GIST_LENGTH = 60;

const readyWorkers = ({ workers }: ServiceStatus): WorkerStatus[] =>
  workers.filter(({ state }) => state === 'ready');

function range({ minWorkers, maxWorkers }: ServiceSpec): string {
  return minWorkers === maxWorkers ? String(minWorkers) : `${minWorkers} to ${maxWorkers}`;
}

/** `2 workers on desktop, laptop` */
export function whereItRuns(service: ServiceStatus): string {
  const workers = readyWorkers(service);
  if (workers.length === 0) return 'no workers';
  return `${plural(workers.length, 'worker')} on ${[...new Set(workers.map(({ node }) => node))].join(', ')}`;
}

/** As much of a message as fits in a row. `memrun status` has all of it. */
function gist(message: string): string {
  const [line = ''] = message.split('\n');
  return line.length > GIST_LENGTH ? `${line.slice(0, GIST_LENGTH).toWellFormed()}…` : line;
}

export function serviceTable(services: readonly ServiceStatus[]): string {
  const rows = services.map((service) => {
    const { name, state, spec, workers, isServing, problem, error } = service;
    const total = (field: 'inFlight' | 'queued' | 'rssBytes'): number =>
      workers.reduce((sum, worker) => sum + worker[field], 0);
    return [
      name,
      state === 'FAILED' && isServing ? 'FAILED (earlier version serves)' : state,
      `${readyWorkers(service).length}${spec ? ` (${range(spec)})` : ''}`,
      String(total('inFlight')),
      String(total('queued')),
      formatSize(total('rssBytes')),
      service.deploymentId,
      gist(problem ?? error ?? ''),
    ];
  });
  return columns([['NAME', 'STATE', 'WORKERS', 'RUNNING', 'QUEUED', 'MEMORY', 'DEPLOYMENT', ''], ...rows]);
}

export function workerTable(workers: readonly WorkerStatus[]): string {
  const rows = workers.map((worker) => [
    worker.id,
    worker.service,
    worker.node,
    String(worker.pid ?? '-'),
    worker.state,
    ...[worker.inFlight, worker.queued, worker.served].map(String),
    formatSize(worker.rssBytes),
    worker.heartbeatAgeMs === null ? '-' : `${formatDuration(Math.round(worker.heartbeatAgeMs))} ago`,
  ]);
  const identity = ['WORKER', 'SERVICE', 'NODE', 'PID', 'STATE'];
  const load = ['RUNNING', 'QUEUED', 'SERVED', 'MEMORY', 'HEARTBEAT'];
  return columns([[...identity, ...load], ...rows]);
}

export function serviceDetails(service: ServiceStatus): string {
  const { name, state, spec, owner, workers, error, problem, previousDeploymentId } = service;
  const origin = `${owner === null ? '' : `, from ${owner}`}${service.local ? ', on that machine only' : ''}`;
  const fields = [
    ['Service', name],
    ['State', state === 'FAILED' && service.isServing ? 'FAILED; the version before it serves' : state],
    ['Deployment', service.deploymentId + origin],
    ...(previousDeploymentId === null ? [] : [['Rolls back to', previousDeploymentId]]),
    ...(spec ? specFields(spec) : []),
  ];
  const sections = [
    columns(fields),
    workers.length > 0 && workerTable(workers),
    problem !== null && `Problem: ${problem}`,
    error !== null && `The latest deploy failed: ${error}`,
  ];
  return sections.filter(Boolean).join('\n\n');
}

function specFields(spec: ServiceSpec): string[][] {
  return [
    ['Workers', `${range(spec)}, each with ${formatSize(spec.memoryBytes)} of memory`],
    ['Requests', `${spec.concurrency} at once in a worker, ${formatDuration(spec.timeoutMs)} at most`],
    ['Routing', spec.stickyKey.length > 0 ? `by ${spec.stickyKey.join(':')}` : 'to the least busy worker'],
    ['Disk cache', formatSize(spec.diskBytes)],
  ];
}
