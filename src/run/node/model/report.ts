/** The report in which each member tells the others about its workers, capacity and queues. */
import type { WorkerStatus } from '../../../protocol/services.js';
import type { Deployment } from './deployment.js';

export interface WorkerReport extends Omit<WorkerStatus, 'node'> {
  /** Sticky keys are hashed to slots, so a worker's successor takes over its keys. */
  slot: number;
  memoryBytes: number;
  /** The highest number of running and queued requests since the last tick. */
  peakLoad: number;
  oldestMs: number;
}

/** The consecutive failures of one deployment's workers on one member. */
export interface FailureStreak {
  readonly deploymentId: string;
  /** How many workers have failed in a row. */
  readonly count: number;
  readonly error: string;
  /** Whether the last worker failed before it was ready. */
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
  /** Increases with each report. It starts again when the daemon restarts. */
  readonly serial: number;
  /** The members whose code this member agrees to run. The list is empty while it is stopping. */
  readonly owners: string[];
  readonly freeBytes: number;
  readonly workers: WorkerReport[];
  /** One entry for each deployment whose workers have been failing on this member. */
  readonly setbacks: FailureStreak[];
  readonly backlogs: ServiceBacklog[];
}

export function mayRun(node: string, owners: readonly string[], deployment: Deployment): boolean {
  return owners.includes(deployment.owner) && (!deployment.local || node === deployment.owner);
}
