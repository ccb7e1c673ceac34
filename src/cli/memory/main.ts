import { parseEndpoint } from '../../memory/api/address.js';
import type { CliCommand } from '../kit/command.js';
import { completion } from '../kit/completion.js';
import { runClient } from '../kit/program.js';
import { version } from '../kit/version.js';
import { admin } from './commands/admin.js';
import { exportEvents } from './commands/export.js';
import { forget } from './commands/forget.js';
import { hook } from './commands/hook.js';
import { importFiles } from './commands/import.js';
import { installHooks } from './commands/install-hooks.js';
import { memorize, recall, USER_FLAG, userIn } from './commands/knowledge.js';
import { start, status, stop } from './commands/lifecycle.js';
import { query } from './commands/query.js';
import { scheduler } from './commands/scheduler.js';
import { GLOBAL_FLAGS } from './shared/global-flags.js';
import { rejectFlag } from './shared/target.js';

const mcp: CliCommand = {
  usage: 'mcp',
  describe: 'Let an agent search, browse and add to its memory: an MCP server on standard input and output',
  flags: USER_FLAG,
  examples: [['claude mcp add --scope user memory -- memory-daemon mcp', 'Give it to Claude Code']],
  async run({ args }) {
    rejectFlag(args, 'db-path', 'it asks a daemon, which `start` gives a database');
    await (await import('./mcp.js')).serveMcp(args.parsed('endpoint', parseEndpoint), userIn(args));
  },
};

const root: CliCommand = {
  usage: 'memory-daemon',
  describe: "Record an AI agent's conversations, and find them again by time or by words.",
  subcommands: [
    ...[start, stop, status, query, memorize, recall],
    ...[installHooks, hook, mcp, importFiles, exportEvents, forget],
    ...[scheduler, admin, version],
    completion('memory-daemon'),
  ],
  examples: [
    ['memory-daemon start', 'Start the daemon'],
    ['memory-daemon install-hooks', 'Record Claude Code from now on'],
    ['memory-daemon query search flaky test', 'Find what was said'],
    ['memory-daemon recall when is Apollo due', 'Find what is known'],
  ],
};

export function memoryDaemon(argv: readonly string[]): Promise<void> {
  return runClient(root, argv[0] === '-V' ? ['--version'] : argv, GLOBAL_FLAGS);
}
