import type { CliCommand } from '../../kit/command.js';
import { confirmDeletion } from '../../kit/terminal.js';
import { serviceOf } from '../shared/arguments.js';
import { patientClientOf } from '../shared/target.js';
import { whereItRuns } from '../shared/views.js';

export const deleteService: CliCommand = {
  usage: 'delete <name>',
  describe: 'Stop a service on every member, and remove its versions and its cache',
  flags: { force: { describe: 'Do not ask first', aliases: ['f'], isSwitch: true } },
  examples: [['memrun delete reports --force', 'Delete it from a script']],
  async run({ args, report }) {
    const [name, client] = [serviceOf(args), patientClientOf(args)];
    if (!args.isOn('force')) {
      const what = `the service ${name}, with ${whereItRuns(await client.status(name))}`;
      if (!(await confirmDeletion(what))) return;
    }
    await client.delete(name);
    report({ name, deleted: true }, `Deleted ${name}.`);
  },
};

export const deleteServer: CliCommand = {
  usage: 'delete-server <name> <worker>',
  describe: 'Stop one worker; another takes its place if the service needs it',
  examples: [['memrun delete-server reports WORKER', 'Replace a worker that `memrun servers` lists']],
  async run({ args, report }) {
    const [name, workerId] = [serviceOf(args), args.required('worker').trim()];
    await patientClientOf(args).deleteWorker(name, workerId);
    report({ name, workerId, deleted: true }, `Stopped worker ${workerId} of ${name}.`);
  },
};
