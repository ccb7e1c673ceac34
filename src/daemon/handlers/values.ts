import { andThen, type Eventually } from '../../base/async.js';
import { badRequest, notFound, tooLarge, unavailable } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import { formatSize, KiB, MiB } from '../../base/units.js';
import type { PoolValue } from '../../pool/client/reader.js';
import { LargeValue } from '../../pool/large/large-value.js';
import type { PoolWriteOptions, Written } from '../../pool/large/upload.js';
import type { ArgumentsOf } from '../../protocol/commands.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { formatId, type Ref } from '../../protocol/ref.js';
import type { Replies } from '../../protocol/replies.js';
import type { ClientState } from '../clients/client-state.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';

const MAX_LISTING_BYTES = 64 * MiB;

type ValueCommand =
  | 'Set'
  | 'Store'
  | 'StoreRemote'
  | 'Get'
  | 'Load'
  | 'Has'
  | 'Inspect'
  | 'Delete'
  | 'Free'
  | 'ListKeys'
  | 'ScanKeys'
  | 'Flush'
  | 'NearCacheLease'
  | 'Touch';

export type Placement = Omit<ArgumentsOf<'Store'>, 'data'>;
type GetReply = Replies['Loaded' | 'Opened'] | LargeValue;

/** These errors are reused, because misses are common and capturing a stack trace is slow. */
const NO_KEY = notFound('Key not found');
const NO_BLOCK = notFound('Block not found');

/** @param spare Whether a pinned write without `replicas` gets the node's default number of spare copies. */
export function writeOptions(
  { settings, administration }: HandlerDeps,
  client: ClientState,
  { replicas, target, durability, ttl_ms }: Placement,
  spare: boolean,
): PoolWriteOptions {
  if (target !== undefined && (replicas ?? 1) > 1) {
    throw badRequest('A value that is placed on a peer has one copy, so it takes no "replicas".');
  }
  const mode = durability ?? client.mode ?? settings.mode;
  return {
    mode,
    ttlMs: ttl_ms,
    target: target === undefined ? undefined : administration.resolveReachable(target),
    copies: replicas ?? (spare && mode === 'pinned' && target === undefined ? settings.replicas : 1),
    requiresAllCopies: replicas !== undefined,
  };
}

export function stored({ ref, copies }: Written, size: number): Replies['Stored'] {
  return { res: 'Stored', id: formatId(ref), copies, size };
}

function eitherRef({ key, id }: ArgumentsOf<'Delete'>): Ref {
  const ref = key ?? id;
  if (ref && !(key && id)) return ref;
  throw badRequest('Give either "key" or "id".');
}

function loaded(value: PoolValue, openLarge: boolean | undefined, client: ClientState): GetReply {
  if (!(value instanceof LargeValue)) return { res: 'Loaded', data: value };
  if (openLarge) return { res: 'Opened', read_id: client.reads.add(value), size: value.size };
  if (value.size <= MAX_MESSAGE_BYTES - KiB) return value;
  void value.close();
  throw tooLarge(
    `The value is ${formatSize(value.size)}, more than one message holds. Ask with "open_large" and read it in pieces.`,
  );
}

export function valueHandlers(deps: HandlerDeps): Pick<Handlers, ValueCommand> {
  const { pool, mesh, administration, activity, nearCaches } = deps;
  const { read: reads, write: writes, delete: deletes } = activity.operations;

  const put = (
    key: Ref | undefined,
    args: ArgumentsOf<'Store'>,
    client: ClientState,
  ): Eventually<Replies['Stored']> => {
    writes.start();
    const writing = writes.stop(pool.put(key, args.data, writeOptions(deps, client, args, true)));
    return andThen(writing, (written) => {
      activity.bytesIn += args.data.length;
      return stored(written, args.data.length);
    });
  };

  const replyTo = (
    ref: Ref,
    value: PoolValue | undefined,
    openLarge: boolean | undefined,
    client: ClientState,
  ): GetReply => {
    if (!value) {
      activity.misses++;
      throw ref.key ? NO_KEY : NO_BLOCK;
    }
    activity.hits++;
    const reply = loaded(value, openLarge, client);
    // A value that is only opened is counted as its chunks are read.
    if (reply instanceof LargeValue) activity.bytesOut += reply.size;
    else if (reply.res === 'Loaded') activity.bytesOut += reply.data.length;
    return reply;
  };

  const get = (ref: Ref, openLarge: boolean | undefined, client: ClientState): Eventually<GetReply> => {
    reads.start();
    return andThen(reads.stop(pool.get(ref)), (value) => replyTo(ref, value, openLarge, client));
  };

  const getWatched: typeof get = (ref, openLarge, client) => {
    reads.start();
    return andThen(reads.stop(nearCaches.get(ref)), (found) => {
      const reply = replyTo(ref, found?.value, openLarge, client);
      if (found?.watch && 'data' in reply) reply.watch = found.watch;
      return reply;
    });
  };

  const remove = (ref: Ref): Eventually<boolean> => {
    deletes.start();
    return deletes.stop(pool.delete(ref));
  };

  const peerWithMostSpace = async (): Promise<string> => {
    const others = [...(await pool.usages())].filter(([id]) => id !== mesh.self.id);
    const [best] = others.sort(([, a], [, b]) => b.roomBytes - a.roomBytes);
    if (best) return best[0];
    throw unavailable('No other member is in reach. Add one with `memcli invite`.');
  };

  const page = async (pattern = '*', from = 0): Promise<Replies['KeyPage']> => {
    const { keys, cursor = null } = await pool.scanKeys(pattern, from);
    return { res: 'KeyPage', items: keys.map((key) => asBuffer(key).toString()), cursor };
  };

  return {
    Set: (args, client) => put(args.key, args, client),
    Store: (args, client) => put(undefined, args, client),
    StoreRemote: async (args, client) =>
      put(undefined, { ...args, target: args.target ?? (await peerWithMostSpace()) }, client),
    Get: ({ key, open_large, watch }, client) => (watch ? getWatched : get)(key, open_large, client),
    Load: ({ id, open_large }, client) => get(id, open_large, client),
    Has: ({ key }) => andThen(pool.has(key), (found) => ({ res: 'Found' as const, found })),
    Delete: (args) => andThen(remove(eitherRef(args)), (found) => ({ res: 'Found' as const, found })),
    Free: ({ id }) => andThen(remove(id), success),
    ScanKeys: ({ pattern, cursor }) => page(pattern, cursor),
    NearCacheLease: () => nearCaches.lease(),

    Touch({ keys }) {
      pool.watches.touch(keys);
      return success();
    },

    async Inspect(args) {
      const report = await pool.inspect(eitherRef(args));
      if (!report) throw args.key ? NO_KEY : NO_BLOCK;
      return { res: 'Inspection', report };
    },

    async ListKeys({ pattern }) {
      const items: string[] = [];
      let bytes = 0;
      for (let cursor: number | null = 0; cursor !== null;) {
        const next = await page(pattern, cursor);
        for (const key of next.items) bytes += key.length + 1;
        if (bytes > MAX_LISTING_BYTES) {
          throw tooLarge('The keys do not fit in one reply. Narrow the pattern, or use ScanKeys.');
        }
        for (const key of next.items) items.push(key);
        cursor = next.cursor;
      }
      return { res: 'List', items };
    },

    async Flush({ target, all }) {
      if (all && target !== undefined) throw badRequest('Give either "target" or "all".');
      const writer = target === undefined ? mesh.self.id : administration.resolve(target).id;
      const deleted = await pool.flush(all ? null : writer);
      const absent = mesh.membership.members().filter((id) => !mesh.links.get(id));
      return { res: 'FlushSuccess', deleted, unreachable: absent.map((id) => mesh.nameOf(id)) };
    },
  };
}
