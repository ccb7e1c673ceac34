import { open } from 'node:fs/promises';
import { abortable, type Eventually } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { Dispatcher } from '../../p2p/rpc/dispatcher.js';
import { copy, type Entry } from '../model/entry.js';
import { sharedController, within } from '../model/timeouts.js';
import { thisMachine } from '../origins/machine.js';
import type { ServiceCache } from '../service-cache.js';
import { type Args, type Method, parseArgs, QUESTION_HOLD_MS, type Reply, type Subject } from './messages.js';

const MAX_CALLS_PER_NEIGHBOUR = 16_384;

interface Caller {
  readonly gone: AbortController;
  calls: number;
}

/** Answers neighbours from what is cached already. They hold no leases, so they never take a worker's room. */
export class Lender {
  readonly dispatcher = new Dispatcher('This member');
  /** The neighbours that wait for an answer. */
  private readonly callers = new Map<string, Caller>();

  constructor(
    private readonly self: string,
    private readonly cacheOf: (service: string) => ServiceCache | undefined,
  ) {
    this.handle('cache.ask', (args, from) => this.ask(from, args));
    this.handle('cache.read', (args, from) => this.serve(from, () => this.read(args)));
    this.handle(
      'cache.forget',
      ({ service, key, except, machine }) =>
        cacheOf(service)?.forget(key, except, machine === thisMachine()) ?? false,
    );
  }

  unlinked(id: string): void {
    this.callers.get(id)?.gone.abort();
    this.callers.delete(id);
  }

  private handle<M extends Method>(method: M, handler: (args: Args<M>, from: string) => unknown): void {
    this.dispatcher.register(method, (args, from) => handler(parseArgs(method, args), from));
  }

  private ask(from: string, args: Args<'cache.ask'>): Eventually<Reply> {
    const cache = this.cacheOf(args.service);
    if (!cache) return 'none';
    const offer = (): Reply => {
      const entry = entryFor(cache, args);
      return entry && (args.version === null || args.version === entry.validator)
        ? copy.parse(entry)
        : 'none';
    };
    const now = offer();
    if (now !== 'none' || args.topic === null) return now;
    const turn = cache.supplier.turns.contest(args.topic, from < this.self);
    if (!turn) return 'none';
    return this.serve(from, (gone) =>
      within('A turn', QUESTION_HOLD_MS, [gone], (signal) => abortable(turn.over, signal)).then(offer),
    ).catch(() => 'later');
  }

  private async read(args: Args<'cache.read'>): Promise<Uint8Array> {
    const cache = this.cacheOf(args.service);
    const entry = cache && entryFor(cache, args);
    if (!cache || entry?.sha256 !== args.sha256)
      throw new MemCloudError('NOT_FOUND', 'That file is no longer cached here.');
    const file = await open(cache.shelf.pathOf(entry));
    try {
      const { buffer, bytesRead } = await file.read(
        Buffer.allocUnsafe(args.length),
        0,
        args.length,
        args.offset,
      );
      return buffer.subarray(0, bytesRead);
    } finally {
      await file.close();
    }
  }

  private async serve<T>(from: string, work: (gone: AbortSignal) => Promise<T>): Promise<T> {
    const caller = this.callers.get(from) ?? { gone: sharedController(), calls: 0 };
    if (caller.calls >= MAX_CALLS_PER_NEIGHBOUR)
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

function entryFor(cache: ServiceCache, { key, machine }: Subject): Entry | undefined {
  const entry = cache.shelf.find(key);
  return entry?.isLocal && machine !== thisMachine() ? undefined : entry;
}
