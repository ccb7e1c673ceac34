/** The jobs, in the order in which they run when they are due together, and their usual times. */
export const SCHEDULES = {
  'outbox-processor': '0 * * * * *',
  'segment-summarizer': '0 */15 * * * *',
  'hourly-rollup': '0 0 * * * *',
  'knowledge-feeder': '0 */5 * * * *',
};

export type JobName = keyof typeof SCHEDULES;
export const JOB_NAMES = Object.keys(SCHEDULES) as JobName[];
