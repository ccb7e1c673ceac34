import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, parse } from 'node:path';
import { badRequest, codeOf } from '../../../base/errors.js';
import { fileError } from '../../../platform/files.js';
import { expandPath } from '../../../platform/state-folder.js';
import { MAX_SERVICE_NAME_LENGTH, parseServiceName } from '../../../protocol/services.js';
import type { CliCommand } from '../../kit/command.js';
import { checkExtension } from '../bundler/bundler.js';
import { fileOf } from '../shared/arguments.js';

function starter(name: string, isTyped: boolean): string {
  const typed = (annotation: string): string => (isTyped ? annotation : '');
  return `// List npm packages here, such as "csv-parse@^5". They are installed wherever a worker runs.
// /// script
// dependencies = []
// ///
import { MemoryService } from 'memcloud/run';

const svc = new MemoryService({ name: '${name}', memory: '256Mi' });

// Runs once in each worker, before its first request. Load what is slow to load here, for example with
// \`await ctx.getOrFetch('https://…')\`.
svc.initHandler(async (ctx) => {
  ctx.setObject('warmSince', new Date().toISOString());
});

// Runs for each request. To send all of one user's requests to one worker, put { stickyKey: 'user_id' } first.
svc.handler(async (ctx, req${typed(': { name?: string }')}) => {
  return { greeting: \`Hello, \${req.name ?? 'world'}!\`, warmSince: ctx.getObject('warmSince') };
});

export default svc;
`;
}

/** A service is named after its file, where that says anything. */
function nameFor(path: string): string {
  const stem = parse(path).name.toLowerCase().slice(0, MAX_SERVICE_NAME_LENGTH);
  const name = stem.match(/[a-z\d]+/g)?.join('-') ?? '';
  return ['', 'handler', 'index'].includes(name) ? 'hello' : name;
}

function shellWord(text: string): string {
  return /^[\w./~][\w./-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export const init: CliCommand = {
  usage: 'init [file]',
  describe: 'Write a handler that deploys as it is [default file: handler.ts]',
  flags: { name: { describe: "The service's name [default: the file's, or hello]" } },
  examples: [['memrun init reports.ts', 'Start a service named reports']],
  run({ args, report }) {
    const file = fileOf(args, 'handler.ts');
    checkExtension(file);
    const path = expandPath(file);
    const name = args.parsed('name', parseServiceName) ?? nameFor(path);
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, starter(name, path.endsWith('ts')), { flag: 'wx' });
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw fileError('write', file, error);
      throw badRequest(`${file} exists, and was left as it is. Name another file: memrun init other.ts`);
    }
    const steps = [
      `memrun deploy ${shellWord(file)}`,
      `memrun invoke ${name} --sync --payload '{"name": "Ada"}'`,
    ];
    report({ file: path, name }, [`Wrote ${file}. Next:`, ...steps].join('\n  '));
  },
};
