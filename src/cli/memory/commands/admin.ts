import { unavailable } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { formatDuration, formatSize } from '../../../base/units.js';
import { JOB_NAMES } from '../../../memory/config/schedules.js';
import { TABLES } from '../../../memory/storage/disk-usage.js';
import type { CliCommand } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';
import { usingMemory } from '../shared/target.js';
import { timeIn } from '../shared/times.js';

const stats: CliCommand = {
  usage: 'stats',
  describe: 'Show what the database holds',
  run: usingMemory('open', async (client, { report }) => {
    const [{ dbPath, dbBytes }, found] = [await client.getInfo(), await client.getStats()];
    const tables = found.tables.map(
      ({ name, entries, bytes }) =>
        `    ${name}: ${entries.toLocaleString('en-US')} entries, ${formatSize(bytes)}`,
    );
    const text = `Database Statistics:
  Path: ${dbPath}
  Size: ${formatSize(dbBytes)}

  Tables:
${tables.join('\n')}

  SQLite Info:
    Schema version: ${found.schemaVersion}
    Free: ${formatSize(found.freeBytes)}
    WAL: ${formatSize(found.walBytes)}`;
    report({ dbPath, dbBytes, ...found }, text);
  }),
};

const compact: CliCommand = {
  usage: 'compact',
  describe: 'Merge the search index, and give free space back to the disk',
  flags: {
    cf: { describe: `One of ${TABLES.join(', ')}. Only search merges the index; all share the free space` },
  },
  run: usingMemory('open', async (client, { args, report }) => {
    const sizes = await client.compact(args.text('cf')?.trim().toLowerCase());
    report(sizes, `Compacted from ${formatSize(sizes.bytesBefore)} to ${formatSize(sizes.bytesAfter)}.`);
  }),
};

const rebuildToc: CliCommand = {
  usage: 'rebuild-toc',
  describe: 'Work the table of contents out again from the events',
  flags: {
    'from-date': { describe: 'Only from this day on, such as 2026-01-30' },
    'dry-run': { describe: 'Say what it would cover, and change nothing', isSwitch: true },
  },
  run: usingMemory('open', async (client, { args, report }) => {
    const { timezone } = await client.getInfo();
    const [fromTimestampMs, dryRun] = [timeIn(args, 'from-date', timezone), args.isOn('dry-run')];
    const counts = await client.rebuildToc({ fromTimestampMs, dryRun });
    const [events, segments] = [plural(counts.eventCount, 'event'), plural(counts.segmentCount, 'segment')];
    const text = dryRun
      ? `Would rebuild from ${events}, now in ${segments}. Nothing was changed.`
      : `Rebuilt ${segments} from ${events}.`;
    report({ ...counts, dryRun }, text);
  }),
};

const runJob: CliCommand = {
  usage: 'run-job <job>',
  describe: `Run a job now, and wait: ${JOB_NAMES.join(', ')}`,
  run: usingMemory('open', async (client, { args, report }) => {
    const job = await client.runJob(args.required('job'));
    if (job.lastError !== undefined) throw unavailable(`${job.jobName} failed: ${job.lastError}`);
    report(job, `Job '${job.jobName}' ran in ${formatDuration(job.lastDurationMs)}`);
    if (job.lastWarning !== undefined) note(`warning: ${job.lastWarning}`);
  }),
};

export const admin: CliCommand = {
  usage: 'admin',
  describe: 'Look after the database, whether or not the daemon runs',
  subcommands: [stats, compact, rebuildToc, runJob],
};
