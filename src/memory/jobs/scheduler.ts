import { Cron } from 'croner';
import { SECOND } from '../../base/units.js';
import { JobResultStatus, type JobStatus, type SchedulerStatus } from '../api/messages.js';
import type { MemoryLog } from '../shared/log.js';
import { describeFailure } from '../storage/failures.js';
import type { Statements } from '../storage/statements.js';

/** The longest sleep between checks of the clock, since timers stop while the machine is suspended. */
const SCHEDULER_NAP_MS = 30 * SECOND;

export interface ScheduledJob {
  readonly name: string;
  /** Six cron fields, the first for seconds. */
  readonly schedule: string;
  /** It may resolve with a warning. */
  readonly run: () => Promise<string | undefined>;
}

interface JobState {
  readonly job: ScheduledJob;
  readonly cron: Cron;
  readonly status: JobStatus;
  /** Resolves when the job's latest run ends, even if that run has not started yet. It never rejects. */
  done: Promise<void>;
  runsAhead: number;
}

const NEVER_RUN = {
  lastRunMs: 0,
  lastDurationMs: 0,
  lastResult: JobResultStatus.Unspecified,
  runCount: 0,
  errorCount: 0,
  isPaused: false,
};

/**
 * Runs jobs on their schedules, each once at a time and after the earlier jobs that are under way.
 *
 * A job's next time is stored when a run ends. So a time that passed while the daemon was down, or whose run was cut
 * short, is still due at the next start, and is made up for once.
 */
export class Scheduler {
  private readonly entries: JobState[];
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;

  constructor(
    private readonly sql: Statements,
    jobs: readonly ScheduledJob[],
    timezone: string,
    private readonly log: MemoryLog,
  ) {
    this.entries = jobs.map((job) => {
      const cron = new Cron(job.schedule, { timezone });
      const stored = this.sql<string>('SELECT status FROM jobs WHERE name = ?').pluck().get(job.name);
      const last = JSON.parse(stored ?? '{}') as Partial<JobStatus>;
      const nextRunMs = last.nextRunMs && last.nextRunMs <= Date.now() ? last.nextRunMs : nextTime(cron);
      const current = { jobName: job.name, cronExpr: job.schedule, nextRunMs, isRunning: false };
      const status = { ...NEVER_RUN, ...last, ...current };
      return { job, cron, status, done: Promise.resolve(), runsAhead: 0 };
    });
  }

  start(): void {
    for (const { status } of this.entries) this.saveIfPossible(status);
    this.tick();
  }

  /** Resolves when no job is running. It does not abort them: the jobs have their own abort signal. */
  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    await Promise.all(this.entries.map(({ done }) => done));
  }

  status(): SchedulerStatus {
    const jobs = this.entries.map(({ status }) => ({ ...status }));
    return { schedulerRunning: this.timer !== undefined && !this.isStopped, jobs };
  }

  /** False if there is no such job. A run that is under way goes on. */
  setPaused(name: string, isPaused: boolean): boolean {
    const { status } = this.find(name) ?? {};
    if (!status) return false;
    this.save({ ...status, isPaused });
    status.isPaused = isPaused;
    return true;
  }

  /** Runs a job, even a paused one, once its present run has ended. */
  async runNow(name: string): Promise<JobStatus | undefined> {
    const entry = this.find(name);
    if (entry) await this.enqueue(entry);
    return entry && { ...entry.status };
  }

  private find(name: string): JobState | undefined {
    return this.entries.find(({ job }) => job.name === name.trim().toLowerCase());
  }

  private tick(): void {
    const now = new Date();
    for (const entry of this.entries) {
      const { status, cron } = entry;
      const isDue = status.nextRunMs > 0 && status.nextRunMs <= now.getTime();
      status.nextRunMs = nextTime(cron, now); // Also when it is not due, as the clock may have been set back.
      if (!isDue || status.isPaused) continue;
      if (entry.runsAhead > 0) status.lastResult = JobResultStatus.Skipped;
      else void this.enqueue(entry);
    }
    const waits = this.entries.map(({ status }) => (status.nextRunMs || Infinity) - Date.now());
    this.timer = setTimeout(() => this.tick(), Math.max(1, Math.min(SCHEDULER_NAP_MS, ...waits)));
  }

  private enqueue(entry: JobState): Promise<void> {
    const ahead = this.entries.slice(0, this.entries.indexOf(entry) + 1).map(({ done }) => done);
    entry.runsAhead++;
    return (entry.done = Promise.all(ahead).then(() => this.execute(entry)));
  }

  private async execute(entry: JobState): Promise<void> {
    const { job, status } = entry;
    const [lastRunMs, startedAt] = [Date.now(), performance.now()];
    let lastError: string | undefined, lastWarning: string | undefined;
    status.isRunning = true;
    try {
      if (!this.isStopped) this.saveIfPossible({ ...status, nextRunMs: lastRunMs });
      lastWarning = await job.run();
    } catch (error) {
      lastError = describeFailure(error);
    }
    status.isRunning = false;
    entry.runsAhead--;
    const lastResult = lastError === undefined ? JobResultStatus.Success : JobResultStatus.Failed;
    const lastDurationMs = Math.round(performance.now() - startedAt);
    Object.assign(status, { lastRunMs, lastDurationMs, lastResult, lastError, lastWarning });
    if (this.isStopped) return;
    status[lastError === undefined ? 'runCount' : 'errorCount']++;
    if (lastError !== undefined) this.log.error(`${job.name} failed: ${lastError}`);
    else if (lastWarning !== undefined) this.log.warn(`${job.name}: ${lastWarning}`);
    else this.log.debug(`${job.name} took ${lastDurationMs} ms.`);
    this.saveIfPossible(status);
  }

  private save(status: JobStatus): void {
    this.sql('INSERT OR REPLACE INTO jobs VALUES (?, ?)').run(status.jobName, JSON.stringify(status));
  }

  /** A full disk must not stop the daemon, which can still answer questions. */
  private saveIfPossible(status: JobStatus): void {
    try {
      this.save(status);
    } catch (error) {
      this.log.warn(`The state of ${status.jobName} was not saved: ${describeFailure(error)}`);
    }
  }
}

/** 0 for a schedule that has no more times. */
function nextTime(cron: Cron, now = new Date()): number {
  return cron.nextRun(now)?.getTime() ?? 0;
}
