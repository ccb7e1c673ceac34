import { TocLevel } from '../api/messages.js';
import { JOB_NAMES, type JobName } from '../config/schedules.js';
import type { Memory } from '../core/conversation-store.js';
import type { ModelClient } from '../shared/model-client.js';
import { PERIOD_LEVELS } from '../toc/toc.js';
import type { Feeder } from './fact-extractor.js';
import type { Job } from './scheduler.js';
import { summarize } from './summarize.js';

export function jobsFor(
  memory: Memory,
  model: ModelClient | undefined,
  feeder: Feeder,
  schedules: Record<JobName, string>,
): Job[] {
  const work: Record<JobName, Job['run']> = {
    'outbox-processor': async () => {
      await memory.collect();
      await memory.index.catchUp();
      await memory.toc.fileEvents();
      return undefined;
    },
    'segment-summarizer': () => summarize(memory, [TocLevel.Segment], model),
    'hourly-rollup': () => summarize(memory, PERIOD_LEVELS, model),
    'knowledge-feeder': () => feeder.run(),
  };
  return JOB_NAMES.map((name) => ({ name, schedule: schedules[name], run: work[name] }));
}
