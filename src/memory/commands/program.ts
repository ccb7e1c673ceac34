import type { Command } from '../../cli/command.js';
import { completion } from '../../cli/commands/completion.js';
import { version } from '../../cli/commands/version.js';
import { runClient } from '../../cli/program.js';
import { parseEndpoint } from '../api/address.js';
import { admin } from './admin.js';
import { exportEvents } from './export.js';
import { forget } from './forget.js';
import { hook, installHooks } from './hooks.js';
import { importFiles } from './import.js';
import { memorize, recall, USER_FLAG, userIn } from './knowledge.js';
import { start, status, stop } from './lifecycle.js';
import { query } from './query.js';
import { scheduler } from './scheduler.js';
import { GLOBAL_FLAGS, refuseFlag } from './target.js';

const mcp: Command = {
  usage: 'mcp',
  describe: 'Let an agent search, browse and add to its memory: an MCP server on standard input and output',
  flags: USER_FLAG,
  examples: [['claude mcp add --scope user memory -- memory-daemon mcp', 'Give it to Claude Code']],
  async run({ args }) {
    refuseFlag(args, 'db-path', 'it asks a daemon, which `start` gives a database');
    await (await import('../mcp.js')).serveMcp(args.parsed('endpoint', parseEndpoint), userIn(args));
  },
};

const root: Command = {
  usage: 'memory-daemon',
  describe: "Record an AI agent's conversations, and find them again by time or by words.",
  subcommands: [
    ...[start, stop, status, query, memorize, recall],
    ...[installHooks, hook, mcp, importFiles, exportEvents, forget],
    ...[scheduler, admin, version],
    {
      ...completion,
      examples: [['memory-daemon completion >> ~/.bashrc', 'Complete commands and flags with Tab']],
    },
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
