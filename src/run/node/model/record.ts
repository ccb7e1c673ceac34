/** The replicated record of one service, and its state transitions. */
import * as z from 'zod';
import { badRequest } from '../../../base/errors.js';
import { MAX_ERROR_LENGTH, MAX_WORKERS_PER_SERVICE } from '../../../protocol/services.js';
import { check, type Deployment, sealedManifest, serviceName, unseal } from './deployment.js';

/**
 * Orders the versions of a record. A user's change sets a new timestamp, `stamp`. The outcome of a deploy keeps the
 * timestamp and raises `step`, so that it never overwrites a user's change that it had not seen.
 */
export const version = z.object({ name: serviceName, stamp: z.int(), writer: z.string(), step: z.int() });
export type RecordVersion = Readonly<z.infer<typeof version>>;

/** `promoted` is the highest, so if the two sides of a network split disagree, the deploy counts as successful. */
const STEP = { begun: 0, failed: 1, promoted: 2 };

const deployment = sealedManifest.transform(unseal).nullable();

const serviceRecord = version.extend({
  /** The version that serves, the one that is being rolled out, and the one that `rollback` returns to. */
  active: deployment,
  candidate: deployment,
  previous: deployment,
  /** The number of workers that `scale` set, and whether that number also applies to the candidate. */
  workers: z.int().min(0).max(MAX_WORKERS_PER_SERVICE).nullable(),
  keepsWorkers: z.boolean(),
  failure: z.object({ deploymentId: z.string().max(64), error: z.string().max(MAX_ERROR_LENGTH) }).nullable(),
});
export type ServiceRecord = Readonly<z.infer<typeof serviceRecord>>;

export function isNewer(a: RecordVersion, b: RecordVersion | undefined): boolean {
  if (!b) return true;
  if (a.stamp !== b.stamp) return a.stamp > b.stamp;
  return a.writer === b.writer ? a.step > b.step : a.writer > b.writer;
}

export function toWire(record: ServiceRecord): z.input<typeof serviceRecord> {
  const [active = null, candidate = null, previous = null] = deploymentsIn(record).map((one) => one?.sealed);
  return { ...record, active, candidate, previous };
}

export function fromWire(wire: unknown): ServiceRecord {
  const record = check(serviceRecord, wire, "A service's record");
  if (deploymentsIn(record).some((one) => one && one.spec.name !== record.name))
    throw badRequest(`The record of ${record.name} has another service's deployment.`);
  return record;
}

export function deploymentsIn({ active, candidate, previous }: ServiceRecord): (Deployment | null)[] {
  return [active, candidate, previous];
}

/** The version that the service's workers should end up on. */
export function goalOf(record: ServiceRecord): Deployment | null {
  return record.candidate ?? record.active;
}

/** An empty record with a timestamp is the tombstone of a deleted service. */
export function emptyRecord(name: string): ServiceRecord {
  const nothing = { active: null, candidate: null, previous: null, workers: null, failure: null };
  return { name, stamp: 0, writer: '', step: STEP.begun, keepsWorkers: false, ...nothing };
}

export function isDeleted(record: ServiceRecord): boolean {
  return !goalOf(record) && !record.failure;
}

export function changed(
  record: ServiceRecord,
  writer: string,
  change: Partial<ServiceRecord>,
): ServiceRecord {
  return { ...record, ...change, stamp: Math.max(Date.now(), record.stamp + 1), writer, step: STEP.begun };
}

export function promoted(record: ServiceRecord): ServiceRecord {
  const { candidate, active, workers, keepsWorkers } = record;
  const versions = { active: candidate, previous: active, candidate: null, failure: null };
  return { ...record, ...versions, workers: keepsWorkers ? workers : null, step: STEP.promoted };
}

export function failed(record: ServiceRecord, error: string): ServiceRecord {
  const failure = failureOf(record.candidate?.id ?? '', error);
  return { ...record, candidate: null, failure, step: STEP.failed };
}

export function failureOf(deploymentId: string, error: string): ServiceRecord['failure'] {
  return { deploymentId, error: error.slice(0, MAX_ERROR_LENGTH) };
}

/** Returns the minimum and maximum number of workers for one of the record's deployments, after any `scale`. */
export function rangeOf(record: ServiceRecord, of: Deployment): { minWorkers: number; maxWorkers: number } {
  const { minWorkers, maxWorkers } = of.spec;
  const fixed = of === record.candidate && !record.keepsWorkers ? null : record.workers;
  if (fixed === null) return { minWorkers, maxWorkers };
  return { minWorkers: fixed, maxWorkers: fixed === 0 ? maxWorkers : fixed };
}
