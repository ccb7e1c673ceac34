import { open } from 'node:fs/promises';
import { abortable, type Eventually } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { copy, type Entry } from '../model/entry.js';
import { sharedController, within } from '../model/timeouts.js';
import { thisMachine } from '../origins/machine.js';
import type { ServiceCache } from '../service-cache.js';
import { type Args, parseCall, QUESTION_HOLD_MS, type Reply, type Subject } from './messages.js';

const MAX_CALLS_PER_NEIGHBOUR = 16_384;

interface Caller {
  readonly gone: AbortController;
  calls: number;
}

/** Answers neighbours from what is cached already. They hold no leases, so they never take a worker's room. */
export class Lender {
  /** The neighbours that wait for an answer. */
  private readonly callers = new Map<string, Caller>();

  constructor(
    private readonly self: string,
    private readonly cacheOf: (service: string) => ServiceCache | undefined,
  ) {}

  answer(from: string, name: string, input: unknown): unknown {
    const { method, args } = parseCall(name, input);
    switch (method) {
      case 'cache.ask':
        return this.ask(from, args);
      case 'cache.read':
        return this.serve(from, () => this.read(args));
      case 'cache.forget':
        return (
          this.cacheOf(args.service)?.forget(args.key, args.except, args.machine === thisMachine()) ?? false
        );
    }
  }

  unlinked(id: string): void {
    this.callers.get(id)?.gone.abort();
    this.callers.delete(id);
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
