import { existsSync, realpathSync } from 'node:fs';
import { notFound } from '../../../base/errors.js';
import { parsePort } from '../../../base/units.js';
import { findDaemon, parseEndpoint } from '../../../memory/api/address.js';
import { MemoryClient } from '../../../memory/api/client.js';
import { type Config, parseLogLevel, parsePath, resolveConfig } from '../../../memory/config/config.js';
import { ConfigFile } from '../../../memory/config/config-file.js';
import { memoryPaths } from '../../../memory/shared/paths.js';
import { databaseFile } from '../../../memory/storage/schema.js';
import { type Arguments, type CliCommand, type Invocation, UsageError } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';

export function configFor(args: Arguments): { config: Config; file: ConfigFile } {
  const flags = {
    dbPath: args.parsed('db-path', parsePath),
    port: args.parsed('port', parsePort),
    logLevel: args.parsed('log-level', parseLogLevel),
  };
  const file = new ConfigFile(args.parsed('config', parsePath));
  return { config: resolveConfig(file, flags, memoryPaths()), file };
}

export function rejectFlag(args: Arguments, name: string, reason: string): void {
  if (args.text(name) !== undefined) throw new UsageError(`--${name} has no use here: ${reason}.`);
}

const isSameFolder = (a: string, b: string): boolean =>
  existsSync(a) && existsSync(b) && realpathSync(a) === realpathSync(b);

/** What to do with no daemon and no `--db-path`: fail, open the configured database, or even create it. */
type IfStopped = 'fail' | 'open' | 'create';

/** Runs `use` on the daemon. With none running, `--db-path` is opened in this process instead. */
export async function withMemory<T>(
  args: Arguments,
  ifStopped: IfStopped,
  use: (client: MemoryClient) => Promise<T>,
): Promise<T> {
  const [endpoint, dbPath] = [args.parsed('endpoint', parseEndpoint), args.parsed('db-path', parsePath)];
  if (endpoint !== undefined) rejectFlag(args, 'db-path', 'the daemon at --endpoint has its own database');
  const daemon = await findDaemon(memoryPaths());
  const isForDaemon =
    dbPath === undefined
      ? daemon.kind !== 'absent' || ifStopped === 'fail'
      : daemon.kind === 'listening' && isSameFolder(daemon.dbPath, dbPath);
  if (endpoint !== undefined || isForDaemon) {
    const client = await MemoryClient.connect(
      endpoint === undefined && daemon.kind === 'listening' ? daemon.endpoints[0] : endpoint,
    );
    return use(client).finally(() => client.close());
  }
  const { config } = configFor(args);
  if (ifStopped !== 'create' && !existsSync(databaseFile(config.dbPath))) {
    const fix = 'Name its folder with --db-path, or make one with `memory-daemon start`.';
    throw notFound(`There is no database in ${config.dbPath}. ${fix}`);
  }
  const { withoutDaemon } = await import('../../../memory/server/in-process.js');
  // Spooled events belong to the state folder's own database, not to one that `--db-path` names.
  return withoutDaemon(config, dbPath === undefined ? memoryPaths().spool : undefined, note, use);
}

/** A command's `run` that works through `withMemory`. */
export function usingMemory(
  ifStopped: IfStopped,
  run: (client: MemoryClient, invocation: Invocation) => Promise<void>,
): CliCommand['run'] {
  return (invocation) => withMemory(invocation.args, ifStopped, (client) => run(client, invocation));
}
