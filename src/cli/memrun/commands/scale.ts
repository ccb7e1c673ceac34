import { type CliCommand, UsageError } from '../../kit/command.js';
import { parseWorkers, serviceOf } from '../shared/arguments.js';
import { warnOfProblem, withProgress } from '../shared/rollout.js';
import { patientClientOf } from '../shared/target.js';
import { whereItRuns } from '../shared/views.js';

export const scale: CliCommand = {
  usage: 'scale <name>',
  describe: "Fix the number of a service's workers, and wait until it has them",
  flags: { workers: { describe: 'How many; 0 for none until a request comes; auto for the declared range' } },
  examples: [
    ['memrun scale reports --workers 4', 'Keep four workers'],
    ['memrun scale reports --workers auto', 'Follow the load again, from minWorkers to maxWorkers'],
  ],
  async run({ args, report }) {
    const [name, client] = [serviceOf(args), patientClientOf(args)];
    const workers = args.parsed('workers', (text) =>
      /^auto$/i.test(text.trim()) ? 'auto' : parseWorkers(text),
    );
    if (workers === undefined) throw new UsageError('--workers is missing. Give a number, or auto.');
    const status = await withProgress(`Scaling ${name}`, client, name, client.scale(name, workers));
    report(status, `${name} has ${whereItRuns(status)}.`);
    warnOfProblem(status);
  },
};
