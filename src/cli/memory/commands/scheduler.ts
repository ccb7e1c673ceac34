import { notFound } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { JobResultStatus, type JobStatus, nameIn } from '../../../memory/api/messages.js';
import { JOB_NAMES } from '../../../memory/config/schedules.js';
import type { CliCommand } from '../../kit/command.js';
import { usingMemory } from '../shared/target.js';
import { formatTime } from '../shared/times.js';

const IN_WORDS: Record<string, string> = {
  '0 * * * * *': ' (every minute)',
  '0 */15 * * * *': ' (every 15 min)',
  '0 0 * * * *': ' (hourly)',
};

function jobView(job: JobStatus, zone: string): string {
  const result = `${(job.lastDurationMs / 1000).toFixed(2)}s, ${nameIn(JobResultStatus, job.lastResult).toUpperCase()}`;
  return [
    `  ${job.jobName}`,
    `Schedule: ${job.cronExpr}${IN_WORDS[job.cronExpr] ?? ''}`,
    `Status: ${job.isRunning ? 'RUNNING' : job.isPaused ? 'Paused' : 'Active'}`,
    `Last Run: ${job.lastRunMs === 0 ? 'never' : `${formatTime(job.lastRunMs, zone)} (${result})`}`,
    ...(job.lastError === undefined ? [] : [`Last Error: ${job.lastError}`]),
    ...(job.lastWarning === undefined ? [] : [`Last Warning: ${job.lastWarning}`]),
    `Next Run: ${formatTime(job.nextRunMs, zone)}`,
    `Stats: ${plural(job.runCount, 'run')}, ${plural(job.errorCount, 'error')}`,
  ].join('\n    ');
}

const status: CliCommand = {
  usage: 'status',
  describe: 'Show the jobs, and how their last runs went',
  run: usingMemory('fail', async (client, { report }) => {
    const [found, { timezone }] = await Promise.all([client.getSchedulerStatus(), client.getInfo()]);
    const jobs = found.jobs.map((job) => jobView(job, timezone)).join('\n\n');
    report(found, `Scheduler: ${found.schedulerRunning ? 'Running' : 'Stopped'}\n\nJobs:\n${jobs}`);
  }),
};

function change(verb: 'pause' | 'resume', describe: string): CliCommand {
  return {
    usage: `${verb} <job>`,
    describe,
    run: usingMemory('fail', async (client, { args, report }) => {
      const name = args.required('job');
      const outcome = await client[`${verb}Job`](name);
      if (!outcome.success) throw notFound(`${outcome.error ?? ''}. The jobs are ${JOB_NAMES.join(', ')}.`);
      report(outcome, `Job '${name}' ${verb}d`);
    }),
  };
}

export const scheduler: CliCommand = {
  usage: 'scheduler',
  describe: 'Watch, pause and resume the background jobs',
  subcommands: [
    status,
    change('pause', 'Have a job skip its times, also after a restart'),
    change('resume', 'Have a job run again, from its next time'),
  ],
};
