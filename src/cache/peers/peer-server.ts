import { open } from 'node:fs/promises';
import { abortable, type Eventually } from '../../base/async.js';
import { MemCloudError, notFound } from '../../base/errors.js';
import { Dispatcher } from '../../p2p/rpc/dispatcher.js';
import type { CacheDirectory } from '../disk/cache-directory.js';
import { type CacheEntry, fileMetadata } from '../model/entry.js';
import { sharedController, within } from '../model/timeouts.js';
import { thisMachine } from '../origins/machine.js';
import type { DownloadClaims } from './download-claims.js';
import { ASK_HOLD_MS, type AskReply, type CacheArgs, type CacheMethod, parseArgs } from './messages.js';

const MAX_CALLS_PER_PEER = 16_384;

interface ServedCache {
  readonly directory: CacheDirectory;
  readonly fetcher: { readonly claims: DownloadClaims };
  forget(key: string, except: string | null, isSameMachine: boolean): boolean;
}

interface WaitingPeer {
  readonly gone: AbortController;
  calls: number;
}

/** Serves peers from files that are already cached. Peers get no leases, so they never block an eviction. */
export class PeerServer {
  readonly dispatcher = new Dispatcher('This member');
  /** The peers that have calls in progress. */
  private readonly callers = new Map<string, WaitingPeer>();

  constructor(
    private readonly self: string,
    private readonly cacheOf: (service: string) => ServedCache | undefined,
  ) {
    this.handle('cache.ask', (args, from) => this.ask(from, args));
    this.handle('cache.read', (args, from) => this.serve(from, () => this.read(args)));
    this.handle('cache.forget', ({ service, key, except, machine }) => {
      return cacheOf(service)?.forget(key, except, machine === thisMachine()) ?? false;
    });
  }

  unlinked(id: string): void {
    this.callers.get(id)?.gone.abort();
    this.callers.delete(id);
  }

  private handle<M extends CacheMethod>(method: M, run: (args: CacheArgs<M>, from: string) => unknown): void {
    this.dispatcher.register(method, (args, from) => run(parseArgs(method, args), from));
  }

  private ask(from: string, args: CacheArgs<'cache.ask'>): Eventually<AskReply> {
    const cache = this.cacheOf(args.service);
    if (!cache) return 'none';
    const offer = (): AskReply => {
      const entry = entryFor(cache, args);
      return entry && (args.version === null || args.version === entry.validator)
        ? fileMetadata.parse(entry)
        : 'none';
    };
    const now = offer();
    if (now !== 'none' || args.topic === null) return now;
    const claim = cache.fetcher.claims.contest(args.topic, from < this.self);
    if (!claim) return 'none';
    return this.serve(from, (gone) =>
      within('A turn', ASK_HOLD_MS, [gone], (signal) => abortable(claim.released, signal)).then(offer),
    ).catch(() => 'later');
  }

  private async read(args: CacheArgs<'cache.read'>): Promise<Uint8Array> {
    const cache = this.cacheOf(args.service);
    const entry = cache && entryFor(cache, args);
    if (!cache || entry?.sha256 !== args.sha256) throw notFound('That file is no longer cached here.');
    const file = await open(cache.directory.pathOf(entry));
    try {
      const buffer = Buffer.allocUnsafe(args.length);
      const { bytesRead } = await file.read(buffer, 0, args.length, args.offset);
      return buffer.subarray(0, bytesRead);
    } finally {
      await file.close();
    }
  }

  private async serve<T>(from: string, work: (gone: AbortSignal) => Promise<T>): Promise<T> {
    const caller = this.callers.get(from) ?? { gone: sharedController(), calls: 0 };
    if (caller.calls >= MAX_CALLS_PER_PEER)
      throw new MemCloudError('OVERLOADED', 'Too many calls to this cache are under way. Try again.');
    this.callers.set(from, caller);
    caller.calls++;
    try {
      return await work(caller.gone.signal);
    } finally {
      if (--caller.calls === 0 && this.callers.get(from) === caller) this.callers.delete(from);
    }
  }
}

function entryFor(cache: ServedCache, { key, machine }: CacheArgs<CacheMethod>): CacheEntry | undefined {
  const entry = cache.directory.find(key);
  return entry?.isLocal && machine !== thisMachine() ? undefined : entry;
}
