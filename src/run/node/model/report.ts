/** What each member tells the others about its part in the services. */
import type { WorkerStatus } from '../../../protocol/services.js';
import type { Deployment } from './deployment.js';

export interface WorkerReport extends Omit<WorkerStatus, 'node'> {
  /** Sticky keys are hashed to slots, so a worker's successor takes over its keys. */
  slot: number;
  memoryBytes: number;
  /** The most requests that it had at once, running or queued, since the last tick. */
  peakLoad: number;
  oldestMs: number;
}

/** A deployment's workers on one member have been failing. */
export interface FailureStreak {
  readonly deploymentId: string;
  /** In a row. */
  readonly count: number;
  readonly error: string;
  /** Whether the last one failed before it was ready. */
  readonly atStart: boolean;
  readonly isBackingOff: boolean;
}

/** Requests that wait on a member and have not been given to a worker. */
export interface ServiceBacklog {
  readonly service: string;
  readonly depth: number;
  readonly oldestMs: number;
}

export interface HostReport {
  /** Rises with each report of one run of a daemon. */
  readonly serial: number;
  /** The members whose code it runs. None while it is stopping. */
  readonly owners: string[];
  readonly freeBytes: number;
  readonly workers: WorkerReport[];
  readonly setbacks: FailureStreak[];
  readonly backlogs: ServiceBacklog[];
}

export function mayRun(node: string, owners: readonly string[], deployment: Deployment): boolean {
  return owners.includes(deployment.owner) && (!deployment.local || node === deployment.owner);
}
