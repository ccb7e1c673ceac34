import { andThen, type Eventually } from '../../../base/async.js';
import { KeyedLock } from '../../../base/keyed-lock.js';
import type { Modified, ModifyRequest } from '../../../pool/client/modifier.js';
import type { Measure, PoolValue } from '../../../pool/client/reader.js';
import { LargeValue } from '../../../pool/large/large-value.js';
import type { PoolWriteOptions } from '../../../pool/large/upload.js';
import { lockKeyOf, type Ref } from '../../../protocol/ref.js';
import type { ClientState } from '../../clients/client-state.js';
import type { HandlerDeps } from '../../handlers/handler.js';
import { writeOptions } from '../../handlers/values.js';

/** One connection's access to the pool's keys. Its operations on a key take effect in the order of their calls. */
export class Keyspace {
  private readonly locks = new KeyedLock<number>();

  constructor(
    private readonly deps: HandlerDeps,
    private readonly client: ClientState,
  ) {}

  /** Bytes that are returned synchronously are borrowed from the store. */
  get(key: Ref): Eventually<PoolValue | undefined> {
    const lock = lockKeyOf(key);
    if (!this.locks.isLocked(lock)) return this.locks.track(lock, 'shared', this.read(key));
    return this.locks.run(lock, 'shared', () => andThen(this.read(key), owned));
  }

  measure(key: Ref): Eventually<Measure | undefined> {
    return this.locks.run(lockKeyOf(key), 'shared', () => this.deps.pool.measure(key));
  }

  set(key: Ref, value: Uint8Array, ttlMs?: number): Eventually<unknown> {
    const { pool, activity } = this.deps;
    activity.bytesIn += value.length;
    return this.change(key, 'write', () => pool.put(key, value, this.options(ttlMs)));
  }

  modify(key: Ref, request: ModifyRequest): Eventually<Modified> {
    return this.change(key, 'write', () => this.deps.pool.modify(key, request, this.options(undefined)));
  }

  delete(key: Ref): Eventually<boolean> {
    return this.change(key, 'delete', () => this.deps.pool.delete(key));
  }

  private read(key: Ref): Eventually<PoolValue | undefined> {
    const { pool, activity } = this.deps;
    const meter = activity.operations.read;
    meter.start();
    return andThen(meter.stop(pool.get(key)), this.count);
  }

  private readonly count = (value: PoolValue | undefined): PoolValue | undefined => {
    const { activity } = this.deps;
    if (value) activity.hits++;
    else activity.misses++;
    activity.bytesOut += value instanceof LargeValue ? value.size : (value?.length ?? 0);
    return value;
  };

  private change<T>(key: Ref, kind: 'write' | 'delete', act: () => Eventually<T>): Eventually<T> {
    const meter = this.deps.activity.operations[kind];
    return this.locks.run(lockKeyOf(key), 'exclusive', () => {
      meter.start();
      return meter.stop(act());
    });
  }

  private options(ttlMs: number | undefined): PoolWriteOptions {
    const fields = { ttl_ms: ttlMs, replicas: undefined, target: undefined, durability: undefined };
    return writeOptions(this.deps, this.client, fields, true);
  }
}

/** Copies a value that is bytes, so that it stays valid when the store changes. */
export function owned<T>(value: T): T {
  return (value instanceof Uint8Array ? Buffer.from(value) : value) as T;
}
