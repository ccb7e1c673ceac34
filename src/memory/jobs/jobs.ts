import { TocLevel } from '../api/messages.js';
import { JOB_NAMES, type JobName } from '../config/schedules.js';
import type { ConversationStore } from '../core/conversation-store.js';
import type { ModelClient } from '../shared/model-client.js';
import { PERIOD_LEVELS } from '../toc/toc.js';
import type { FactExtractor } from './fact-extractor.js';
import type { ScheduledJob } from './scheduler.js';
import { summarize } from './summarize.js';

export function jobsFor(
  memory: ConversationStore,
  model: ModelClient | undefined,
  extractor: FactExtractor,
  schedules: Record<JobName, string>,
): ScheduledJob[] {
  const work: Record<JobName, ScheduledJob['run']> = {
    'outbox-processor': async () => {
      await memory.collect();
      await memory.index.catchUp();
      await memory.toc.fileEvents();
      return undefined;
    },
    'segment-summarizer': () => summarize(memory, [TocLevel.Segment], model),
    'hourly-rollup': () => summarize(memory, PERIOD_LEVELS, model),
    'knowledge-feeder': () => extractor.run(),
  };
  return JOB_NAMES.map((name) => ({ name, schedule: schedules[name], run: work[name] }));
}
