import { andThen, type Eventually } from '../../base/async.js';
import { Lanes } from '../../base/keyed-lock.js';
import type { Measure, Value } from '../../pool/client/reader.js';
import type { Update } from '../../pool/client/updater.js';
import { LargeValue } from '../../pool/large/large-value.js';
import type { WriteOptions } from '../../pool/large/upload.js';
import { laneOf, type Ref } from '../../protocol/ref.js';
import type { ClientState } from '../clients/client-state.js';
import type { Services } from '../handlers/handler.js';
import { writeOptions } from '../handlers/values.js';

/** The pool's keys as one connection uses them: its operations on a key take effect in the order made. */
export class Keyspace {
  private readonly lanes = new Lanes<number>();

  constructor(
    private readonly services: Services,
    private readonly client: ClientState,
  ) {}

  /** Bytes that are returned at once are borrowed from the store. */
  get(key: Ref): Eventually<Value | undefined> {
    const lane = laneOf(key);
    if (!this.lanes.busy(lane)) return this.lanes.track(lane, 'shared', this.read(key));
    return this.lanes.run(lane, 'shared', () => andThen(this.read(key), kept));
  }

  measure(key: Ref): Eventually<Measure | undefined> {
    return this.lanes.run(laneOf(key), 'shared', () => this.services.pool.measure(key));
  }

  set(key: Ref, value: Uint8Array, ttlMs?: number): Eventually<unknown> {
    const { pool, activity } = this.services;
    activity.bytesIn += value.length;
    return this.change(key, 'write', () => pool.put(key, value, this.options(ttlMs)));
  }

  update<T>(key: Ref, update: Update<T>): Eventually<T> {
    return this.change(key, 'write', () => this.services.pool.update(key, update, this.options(undefined)));
  }

  delete(key: Ref): Eventually<boolean> {
    return this.change(key, 'delete', () => this.services.pool.delete(key));
  }

  private read(key: Ref): Eventually<Value | undefined> {
    const { pool, activity } = this.services;
    const meter = activity.operations.read;
    meter.start();
    return andThen(meter.stop(pool.get(key)), this.count);
  }

  private readonly count = (value: Value | undefined): Value | undefined => {
    const { activity } = this.services;
    if (value) activity.hits++;
    else activity.misses++;
    activity.bytesOut += value instanceof LargeValue ? value.size : (value?.length ?? 0);
    return value;
  };

  private change<T>(key: Ref, kind: 'write' | 'delete', act: () => Eventually<T>): Eventually<T> {
    const meter = this.services.activity.operations[kind];
    return this.lanes.run(laneOf(key), 'exclusive', () => {
      meter.start();
      return meter.stop(act());
    });
  }

  private options(ttlMs: number | undefined): WriteOptions {
    const fields = { ttl_ms: ttlMs, replicas: undefined, target: undefined, durability: undefined };
    return writeOptions(this.services, this.client, fields, true);
  }
}

/** The same, with bytes that outlast a change to the store. */
export function kept<T>(value: T): T {
  return (value instanceof Uint8Array ? Buffer.from(value) : value) as T;
}
