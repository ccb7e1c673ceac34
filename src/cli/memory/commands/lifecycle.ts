import { codeOf, MemCloudError, unavailable } from '../../../base/errors.js';
import { formatSize, SECOND } from '../../../base/units.js';
import { endpointOf, findDaemon, parseEndpoint } from '../../../memory/api/address.js';
import { MemoryClient } from '../../../memory/api/client.js';
import { memoryPaths } from '../../../memory/shared/paths.js';
import {
  endsWithin,
  holdsWithin,
  signal,
  START_TIMEOUT_MS,
  startInBackground,
  STATUS_TIMEOUT_MS,
} from '../../../platform/background.js';
import { commandFor } from '../../../platform/shipped.js';
import type { CliCommand, Invocation } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';
import { configFor, rejectFlag } from '../shared/target.js';

/** How long `stop` waits for the daemon before it kills it. */
const MEMORY_STOP_MS = 10 * SECOND;

function formatUptime(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const uptime = `${Math.floor(seconds / 3600)}h ${Math.floor(seconds / 60) % 60}m ${seconds % 60}s`;
  return uptime.replace(/^(0[hm] )+/, '');
}

async function reportStatus(endpoint: string, report: Invocation['report']): Promise<void> {
  // The first call shows quickly whether the daemon answers. The second may wait while a long spool is ingested.
  (await MemoryClient.connect(endpoint, { timeoutMs: STATUS_TIMEOUT_MS })).close();
  const client = await MemoryClient.connect(endpoint);
  const info = await client.getInfo().finally(() => client.close());
  const port = Number(parseEndpoint(endpoint).split(':').at(-1));
  const text = `Daemon Status: Running
  PID: ${info.pid}
  Port: ${port}
  Uptime: ${formatUptime(info.uptimeMs)}
  Events stored: ${info.eventCount.toLocaleString('en-US')}
  Database size: ${formatSize(info.dbBytes)}`;
  report({ running: true, port, endpoint, ...info }, text);
}

export const start: CliCommand = {
  usage: 'start',
  describe: 'Start the daemon in the background',
  flags: {
    foreground: {
      describe: 'Stay in the foreground, and log to standard error too',
      aliases: ['f'],
      isSwitch: true,
    },
    port: {
      describe: 'The gRPC port, on loopback only; 0 picks a free one [default: 50051]',
      aliases: ['p'],
    },
  },
  async run({ args, report }) {
    rejectFlag(args, 'endpoint', 'give --port instead');
    const [home, { config, file }] = [memoryPaths(), configFor(args)];
    if (file.unused.length > 0)
      note(`warning: ${file.path} has settings that have no effect: ${file.unused.join(', ')}.`);
    if (args.isOn('foreground'))
      return (await import('../../../memory/server/main.js')).runDaemon(home, config);

    // The daemon runs in another folder, so it is given whole paths.
    const flags = [
      '--foreground',
      `--db-path=${config.dbPath}`,
      `--port=${config.port}`,
      `--log-level=${config.logLevel}`,
    ];
    if (args.text('config') !== undefined) flags.push(`--config=${file.path}`);
    const isNew = await startInBackground([...commandFor('memory-daemon'), 'start', ...flags], home, {
      env: { ...process.env, MEMCLOUD_HOME: home.folder },
      ifSilent: `The memory daemon did not start. ${home.log} may say why.`,
    });
    // Another `start` may still be in progress.
    await holdsWithin(async () => (await findDaemon(home)).kind !== 'starting', START_TIMEOUT_MS);
    await reportStatus(await endpointOf(home), report);
    if (!isNew)
      note('It was already running, and keeps its settings. To change them, `memory-daemon stop` first.');
  },
};

export const stop: CliCommand = {
  usage: 'stop',
  describe: 'Stop the daemon',
  async run({ args, report }) {
    for (const name of ['endpoint', 'db-path'])
      rejectFlag(args, name, 'it stops the daemon of $MEMCLOUD_HOME');
    const found = await findDaemon(memoryPaths());
    if (found.kind === 'absent') return report({ running: false, stopped: false }, 'Daemon is not running');
    const { pid } = found;
    if (pid === undefined) throw unavailable('The memory daemon is just starting. Try again.');
    signal(pid, 'SIGTERM');
    signal(pid, 'SIGCONT');
    // Everything that the daemon has acknowledged is committed, so killing a stuck one loses nothing.
    if (!(await endsWithin(pid, MEMORY_STOP_MS))) signal(pid, 'SIGKILL');
    if (!(await endsWithin(pid, MEMORY_STOP_MS)))
      throw new MemCloudError('TIMEOUT', `Process ${pid} does not end, even when killed.`);
    report({ running: false, stopped: true, pid }, 'Daemon stopped');
  },
};

export const status: CliCommand = {
  usage: 'status',
  describe: 'Say whether the daemon runs, and what it holds',
  examples: [['memory-daemon status', 'Exits 3 if it does not']],
  async run({ args, report }) {
    rejectFlag(args, 'db-path', 'it asks a daemon. `admin stats` reads a database');
    try {
      await reportStatus(args.parsed('endpoint', parseEndpoint) ?? (await endpointOf(memoryPaths())), report);
    } catch (error) {
      if (codeOf(error) === 'NOT_RUNNING') report({ running: false }, 'Daemon Status: Stopped');
      throw error;
    }
  },
};
