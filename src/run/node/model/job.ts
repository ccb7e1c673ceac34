/**
 * A job is a submitted request. It is stored on two members, its replicas: the owner, which has it run, and the
 * standby, which takes over if the owner becomes unreachable.
 */
import * as z from 'zod';
import { ERROR_CODES } from '../../../base/errors.js';
import { MAX_ERROR_LENGTH } from '../../../protocol/services.js';
import { serviceName } from './deployment.js';

export const jobSchema = z.object({
  id: z.uuid(),
  service: serviceName,
  /** Milliseconds since 1970, by the clock of the member that it was submitted to. */
  submittedAt: z.number(),
  /** The ID of the job's owner. */
  driver: z.string().max(64),
  standby: z.string().max(64).nullable(),
  /** Increases whenever the owner or the standby changes. */
  term: z.int(),
  /** How many attempts have ended, and how many of them ended because the worker died or became unreachable. */
  attempts: z.int(),
  interruptions: z.int(),
  /** A format or an error code from a later release is read as the most general one. */
  end: z
    .discriminatedUnion('state', [
      z.object({ state: z.literal('done'), format: z.enum(['json', 'bytes']).catch('bytes') }),
      z.object({
        state: z.literal('failed'),
        code: z.enum(ERROR_CODES).catch('UNAVAILABLE'),
        error: z.string().max(MAX_ERROR_LENGTH),
      }),
    ])
    .nullable(),
});

export type SubmittedJob = Readonly<z.infer<typeof jobSchema>>;

const progressOf = ({ end }: SubmittedJob): number => (end === null ? 0 : end.state === 'failed' ? 1 : 2);

/** Whether `a` is a later state of the job than `b`. Done wins over failed, and both win over unfinished. */
export function supersedes(a: SubmittedJob, b: SubmittedJob | undefined): boolean {
  if (!b) return true;
  if (a.end ?? b.end) return progressOf(a) > progressOf(b);
  if (a.term !== b.term) return a.term > b.term;
  return a.driver === b.driver ? a.attempts > b.attempts : a.driver > b.driver;
}
