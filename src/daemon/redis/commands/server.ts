/** INFO, CONFIG and COMMAND, with which tools inspect a server. */
import { formatSize } from '../../../base/units.js';
import { compileGlob } from '../../../pool/model/glob.js';
import { VERSION } from '../../../protocol/version.js';
import type { Caller, RedisArgs, RedisCommand, RedisCommands } from '../execution/command.js';
import { type RedisReply, SimpleString } from '../resp/replies.js';
import { optionOf } from '../resp/words.js';
import { container } from './subcommands.js';

/** The Redis version whose replies the node matches. Clients use it to choose their commands. */
export const REDIS_VERSION = '7.0.0';

const policyOf = ({ client, deps }: Caller): string =>
  (client.mode ?? deps.settings.mode) === 'cache' ? 'allkeys-lru' : 'noeviction';

/** The statistics describe this node, not the whole pool. */
function sectionsFor(caller: Caller): Record<string, Record<string, string | number>> {
  const { store, activity, mesh } = caller.deps;
  const { ledger, entries, lru } = store;
  const keys = entries.table.keyedCount;
  return {
    Server: {
      redis_version: REDIS_VERSION,
      redis_mode: 'standalone',
      memcloud_version: VERSION,
      process_id: process.pid,
      uptime_in_seconds: Math.floor(process.uptime()),
    },
    Memory: {
      used_memory: ledger.usedBytes,
      used_memory_human: formatSize(ledger.usedBytes),
      used_memory_rss: process.memoryUsage.rss(),
      maxmemory: ledger.limitBytes,
      maxmemory_policy: policyOf(caller),
    },
    Persistence: { loading: 0, aof_enabled: 0 },
    Stats: {
      keyspace_hits: activity.hits,
      keyspace_misses: activity.misses,
      expired_keys: entries.expirations,
      evicted_keys: lru.evictions.cache,
    },
    Replication: { role: 'master', connected_slaves: 0, memcloud_peers: mesh.peers().length },
    Cluster: { cluster_enabled: 0 },
    Keyspace: keys === 0 ? {} : { db0: `keys=${keys}` },
  };
}

function info(caller: Caller, [, ...words]: RedisArgs): RedisReply {
  const wanted = words.map(optionOf);
  const wantsAll =
    wanted.length === 0 || wanted.some((name) => ['all', 'default', 'everything'].includes(name));
  return Object.entries(sectionsFor(caller))
    .filter(([title]) => wantsAll || wanted.includes(title.toLowerCase()))
    .map(([title, fields]) =>
      [`# ${title}`, ...Object.entries(fields).map((field) => field.join(':')), ''].join('\r\n'),
    )
    .join('\r\n');
}

function getConfig(caller: Caller, [, , ...patterns]: RedisArgs): RedisReply {
  const globs = patterns.map((pattern) => compileGlob(optionOf(pattern)));
  const config = {
    save: '',
    appendonly: 'no',
    databases: '1',
    maxmemory: String(caller.deps.store.ledger.limitBytes),
    'maxmemory-policy': policyOf(caller),
  };
  const isWanted = (name: string): boolean => globs.some((matches) => matches(Buffer.from(name)));
  return new Map(Object.entries(config).filter(([name]) => isWanted(name)));
}

/** The last four lists are for access categories, tips, key specifications and subcommands. */
function describe({ commands }: Caller, name: string): RedisReply {
  const command = commands.get(name);
  if (!command) return null;
  const { arity, access, keys = [0, 0, 0] } = command;
  return [name, arity, access ? [new SimpleString(access)] : [], ...keys, [], [], [], []];
}

/** Returns the command names that follow the subcommand, or all names if none follows. */
function namesIn({ commands }: Caller, args: RedisArgs): string[] {
  return args.length > 2 ? args.slice(2).map(optionOf) : [...commands.keys()];
}

const describeAll = (caller: Caller, args: RedisArgs): RedisReply =>
  namesIn(caller, args).map((name) => describe(caller, name));

const emptyDocs = (caller: Caller, args: RedisArgs): RedisReply =>
  new Map(namesIn(caller, args).flatMap((name) => (caller.commands.has(name) ? [[name, new Map()]] : [])));

const COMMAND_SUBCOMMANDS: Record<string, RedisCommand> = {
  count: { arity: 2, run: ({ commands }) => commands.size },
  list: { arity: 2, run: namesIn },
  info: { arity: -2, run: describeAll },
  docs: { arity: -2, run: emptyDocs },
};

export const SERVER_COMMANDS: RedisCommands = {
  info: { arity: -1, run: info },
  config: container('config', { get: { arity: -3, run: getConfig } }),
  command: container('command', COMMAND_SUBCOMMANDS, { arity: 1, run: describeAll }),
};
