/** Answers the calls that come to this node as a home. */
import type { Eventually } from '../../base/async.js';
import { partitionOf } from '../../protocol/ref.js';
import { changed, owned } from '../../store/entry.js';
import type { Router } from '../client/router.js';
import type { Answers, HomeCalls, KeyPage, Moved, PurgeArgs, ScanArgs } from '../cluster/calls.js';
import { type Context, Interrupted, isUpheaval, MovedError } from '../cluster/context.js';
import { type Homes, type Partition, upset } from '../cluster/partition-table.js';
import { guestCannotFlush } from '../model/errors.js';
import { isLive } from '../model/versions.js';
import { refFromWire } from '../model/wire.js';
import { repair } from '../repair/repair-partition.js';
import { listPage, ownKeys } from '../replica/listing.js';
import { Home } from './primary.js';
import { writeMany } from './write-batch.js';

export function homeAnswers(context: Context, homes: Homes, router: Router): Answers<keyof HomeCalls> {
  const { codec, network, self } = context;
  const home = new Home(context, homes);

  /** A call is not kept for the next term: by then its caller may have given this node up and gone elsewhere. */
  const orMoved = <T>(work: Promise<T>): Promise<T | Moved> =>
    work.catch(async (error: unknown): Promise<Moved> => {
      if (!isUpheaval(error)) throw error;
      await homes.untilOpen();
      return error instanceof Interrupted ? 'INTERRUPTED' : 'MOVED';
    });

  return {
    read(args, from): Eventually<ReturnType<HomeCalls['read']>> {
      const ref = refFromWire(args.ref);
      const local = homes.mine(partitionOf(ref)) ? router.readLocal(ref) : 'unknown';
      if (local !== 'unknown')
        return isLive(local) ? codec.encode(from === self ? owned(local) : local) : null;
      return orMoved(home.read(ref).then((entry) => (isLive(entry) ? codec.encode(entry) : null)));
    },

    describe: ({ ref, everywhere }) =>
      orMoved(
        home.describe(refFromWire(ref), everywhere).then((copies) => {
          const [newest] = copies;
          const holders = copies.map(({ holder }) => holder);
          return newest ? { brief: codec.brief(newest.entry, newest.size), holders } : null;
        }),
      ),

    write: ({ entry, operation, isRetry }) => orMoved(home.write(codec.decode(entry), operation, isRetry)),

    writeMany: (args) => writeMany(context, homes, args),

    update: ({ ref, ticket, operation, isRetry }, from) =>
      orMoved(
        home.update(refFromWire(ref), operation, isRetry, async (old) => {
          const revision = await context.call(from, 'revise', {
            ticket,
            old: old ? codec.encode(old) : null,
          });
          if (!revision) return undefined;
          const entry = codec.decode(revision.entry);
          // A TTL travels as the time left, so one that went there and back would grow by the round trip.
          return revision.keepsExpiry && old ? changed(entry, { expiresAt: old.expiresAt }) : entry;
        }),
      ),

    relocate: ({ ref, from }) => orMoved(home.relocate(refFromWire(ref), from)),
    amend: (amendment) => orMoved(home.amend(amendment)),
    scan: (args) => orMoved(scan(context, homes, args)),

    purge(args, from) {
      if (args.writer !== from && network.isGuest(from)) throw guestCannotFlush();
      return orMoved(purge(context, homes, args));
    },
  };
}

/** The members that, with the home, have the newest version of every entry. */
function sourcesOf({ isSynced, lodgers, holders }: Partition): Set<string> {
  return isSynced ? lodgers : holders;
}

/** It has the partition to itself, so that no entry moves from a member that is yet to answer to one that has. */
function scan(context: Context, homes: Homes, args: ScanArgs): Promise<KeyPage> {
  return homes.asHome(args.partition, 'exclusive', async ({ partition, check }) => {
    const sources = sourcesOf(partition);
    if (sources.size === 0) return ownKeys(context, args);
    const { groups, cursor } = await listPage(context, [context.self, ...sources], args);
    check();
    const newest = groups.map(([copy]) => copy?.entry).filter(isLive);
    return { keys: newest.flatMap(({ key }) => (key ? [key] : [])), cursor };
  });
}

async function purge(context: Context, homes: Homes, args: PurgeArgs): Promise<number> {
  const before = homes.mine(args.partition);
  // Otherwise a stale copy by this writer would be counted, and a newer one by another would not be known of.
  if (before && !before.isSynced) await repair(context, homes, before, false);
  return homes.asHome(args.partition, 'exclusive', async ({ partition, check }) => {
    if (!partition.isSynced) throw new MovedError();
    const sources = new Set([context.self, ...partition.lodgers]);
    const counted: string[] = [];
    let deleted = 0;
    try {
      for (const member of new Set([...sources, ...partition.holders])) {
        check();
        const wantsIds = sources.size > 1 && sources.has(member);
        const { count, ids } = await context.call(member, 'purgeHeld', {
          ...args,
          counted: wantsIds ? counted : [],
          wantsIds,
        });
        if (sources.has(member)) deleted += count;
        for (const id of ids) counted.push(id);
      }
    } catch (error) {
      upset(partition);
      throw error;
    }
    if (partition.repair === 'flawed') partition.repair = 'due';
    return deleted;
  });
}
