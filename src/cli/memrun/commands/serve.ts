import { deferred } from '../../../base/async.js';
import { parsePort } from '../../../base/units.js';
import type { ServeBundle } from '../../../run/bundle/contract.js';
import type { CliCommand } from '../../kit/command.js';
import { hint } from '../../kit/terminal.js';
import { bundle, readSource } from '../bundler/bundler.js';
import { ENV_FLAG, envOf, fileOf } from '../shared/arguments.js';
import { homeOf } from '../shared/target.js';

export const serve = (serveBundle: ServeBundle): CliCommand => ({
  usage: 'serve <file>',
  describe: 'Run a handler here, behind an HTTP port and with no node',
  flags: {
    port: { describe: 'The port; 0 picks a free one [default: 8000]' },
    host: { describe: 'The address to listen on [default: 127.0.0.1]' },
    env: ENV_FLAG,
  },
  examples: [['memrun serve handler.ts', `Then: curl -d '{"name": "Ada"}' localhost:8000`]],
  async run({ args, report }) {
    const port = args.parsed('port', parsePort);
    const options = { port, host: args.text('host'), env: envOf(args), home: homeOf(args) };
    const bundled = await bundle(readSource(fileOf(args)));
    const packages = Object.keys(bundled.dependencies);
    if (packages.length > 0) hint(`Preparing ${packages.join(', ')}…`);
    const { name, url } = await serveBundle(bundled, options);
    report({ name, url }, `${name} answers POST ${url}`);
    // Wait until a signal ends the process. There is no signal listener, because a stuck handler would block it.
    await deferred().promise;
  },
});
