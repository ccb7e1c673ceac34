import { ignore } from '../../../base/async.js';
import { badRequest, codeOf, messageOf } from '../../../base/errors.js';
import { formatSize, parseSize } from '../../../base/units.js';
import { MAX_ERROR_LENGTH, MIN_WORKER_MEMORY_BYTES, parseServiceName } from '../../../protocol/services.js';
import type { DeployOptions } from '../../../sdk/memrun-options.js';
import type { Arguments, CliCommand } from '../../kit/command.js';
import { bundle, readSource } from '../bundler/bundler.js';
import { likelyName } from '../bundler/likely-name.js';
import { ENV_FLAG, envOf, fileOf, parseWorkers, serviceOf } from '../shared/arguments.js';
import { conclude, withProgress } from '../shared/rollout.js';
import { patientClientOf } from '../shared/target.js';

function sizeOfAtLeast(minBytes: number): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes >= minBytes) return bytes;
    throw badRequest(
      `${formatSize(bytes)} is too little. Give ${formatSize(minBytes)} or more, with its unit: 2Gi.`,
    );
  };
}

function overridesOf(args: Arguments): DeployOptions {
  return {
    name: args.parsed('name', parseServiceName),
    memoryBytes: args.parsed('memory', sizeOfAtLeast(MIN_WORKER_MEMORY_BYTES)),
    diskBytes: args.parsed('disk', sizeOfAtLeast(1)),
    workers: args.parsed('workers', parseWorkers),
    env: envOf(args),
    local: args.isOn('local'),
  };
}

export const deploy: CliCommand = {
  usage: 'deploy <file>',
  describe: 'Bundle a handler, start its workers, and wait until it is READY',
  flags: {
    name: { describe: "The service's name [default: as the file declares]" },
    memory: { describe: 'RAM for each worker, such as 2Gi [default: as the file declares]' },
    disk: { describe: 'Disk cache on each machine, such as 20Gi [default: as the file declares]' },
    workers: { describe: 'The number of workers [default: as the file declares]' },
    env: ENV_FLAG,
    local: { describe: 'Keep the workers on this machine', isSwitch: true },
  },
  examples: [
    ['memrun deploy handler.ts', 'Deploy it as it declares itself'],
    ['memrun deploy search.ts --memory 8Gi --env API_KEY', "With more memory, and your shell's API_KEY"],
  ],
  async run({ args, report }) {
    const [overrides, client, source] = [overridesOf(args), patientClientOf(args), readSource(fileOf(args))];
    const name = overrides.name ?? likelyName(source.text);
    const { code, dependencies } = await bundle(source).catch(async (error: unknown) => {
      if (name === undefined || codeOf(error) !== 'BAD_REQUEST') throw error;
      // If the node cannot be told of the failure, still report the mistake in the source, which matters more.
      const status = await client
        .reportFailedDeploy(name, messageOf(error).slice(0, MAX_ERROR_LENGTH))
        .catch(ignore);
      if (status) conclude(status, report);
      throw error;
    });
    const deployed = client.deploy(code, { ...overrides, dependencies, likelyName: name });
    conclude(await withProgress(`Deploying ${name ?? fileOf(args)}`, client, name, deployed), report);
  },
};

export const rollback: CliCommand = {
  usage: 'rollback <name>',
  describe: 'Go back to the version before the one that serves',
  examples: [['memrun rollback reports', 'Undo the last deploy']],
  async run({ args, report }) {
    const [name, client] = [serviceOf(args), patientClientOf(args)];
    conclude(await withProgress(`Rolling ${name} back`, client, name, client.rollback(name)), report);
  },
};
