import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration } from '../../../base/units.js';
import { parseServiceName } from '../../../protocol/services.js';
import type { CliCommand } from '../../kit/command.js';
import { columns, hint } from '../../kit/terminal.js';
import { serviceOf } from '../shared/arguments.js';
import { clientOf, FOLLOW_POLL_MS } from '../shared/target.js';
import { serviceDetails, serviceTable, workerTable } from '../shared/views.js';

const NO_SERVICES = 'There are no services. `memrun init` writes one to deploy.';
const CLEAR_SCREEN = '\x1b[H\x1b[J';

export const ls: CliCommand = {
  usage: 'ls',
  aliases: ['list'],
  describe: "List the pool's services",
  flags: { watch: { describe: 'Show the list again whenever it changes', aliases: ['w'], isSwitch: true } },
  examples: [['memrun ls --watch', 'Watch a deploy roll out']],
  async run({ args, report }) {
    const client = clientOf(args);
    const redraws = args.isOn('watch') && process.stdout.isTTY && !args.isOn('json');
    for (let shown: string | undefined; ; await sleep(FOLLOW_POLL_MS)) {
      const services = await client.list();
      const table = services.length > 0 ? serviceTable(services) : '';
      if (table === shown) continue;
      if (redraws) process.stdout.write(CLEAR_SCREEN);
      report(services, shown && !redraws ? `\n${table}` : table);
      if (services.length === 0) hint(NO_SERVICES);
      if (!args.isOn('watch')) return;
      shown = table;
    }
  },
};

export const status: CliCommand = {
  usage: 'status <name>',
  describe: 'Show a service and its workers',
  examples: [['memrun status reports', 'See where it runs, or why it does not']],
  async run({ args, report }) {
    const service = await clientOf(args).status(serviceOf(args));
    report(service, serviceDetails(service));
  },
};

export const servers: CliCommand = {
  usage: 'servers',
  describe: 'List the workers on all members',
  flags: { service: { describe: "Only this service's" } },
  examples: [['memrun servers --service reports', 'Find a worker for `memrun delete-server`']],
  async run({ args, report }) {
    const [name, client] = [args.parsed('service', parseServiceName), clientOf(args)];
    const services = name === undefined ? await client.list() : [await client.status(name)];
    const workers = services.flatMap((service) => service.workers);
    report(workers, workers.length > 0 ? workerTable(workers) : '');
    if (workers.length === 0) hint('No worker is running.');
  },
};

export const queue: CliCommand = {
  usage: 'queue <name>',
  describe: "Show how many of a service's requests wait and run",
  examples: [['memrun queue reports', 'See whether it needs more workers']],
  async run({ args, report }) {
    const state = await clientOf(args).queue(serviceOf(args));
    const rows = [
      ['Waiting', String(state.depth)],
      ['Running', String(state.inFlight)],
      ['Longest wait', state.depth > 0 ? formatDuration(Math.round(state.oldestMs)) : '-'],
    ];
    report(state, columns(rows));
  },
};
