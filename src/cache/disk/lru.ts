interface LruItem {
  readonly key: string;
  readonly size: number;
}

export interface LruOwner<T> {
  /** The item can no longer be found by its key. */
  unlisted(item: T): void;
  /** The item is neither listed nor pinned, and its bytes count as free. */
  freed(item: T): void;
}

const NONE: ReadonlySet<string> = new Set();

/** An LRU policy with a budget of bytes, pins and reservations. It does no I/O. */
export class Lru<T extends LruItem> {
  limitBytes = Infinity;
  /** The bytes that are listed, pinned or reserved. They exceed the limit only when nothing is left to evict. */
  usedBytes = 0;
  /** The items that can be found by key, the least recently used first. */
  private readonly listed = new Map<string, T>();
  private readonly pins = new Map<T, number>();

  constructor(
    private readonly maxItems: number,
    private readonly owner: LruOwner<T>,
  ) {}

  get count(): number {
    return this.listed.size;
  }

  peek(key: string): T | undefined {
    return this.listed.get(key);
  }

  touch(key: string): void {
    const item = this.listed.get(key);
    if (!item) return;
    this.listed.delete(key);
    this.listed.set(key, item);
  }

  resize(limitBytes: number): void {
    this.limitBytes = limitBytes;
    this.trim();
  }

  /** Reserves bytes by evicting items other than `protectedKeys`. If that cannot free enough, it evicts nothing. */
  reserve(bytes: number, protectedKeys = NONE): boolean {
    const { victims, areEnough } = this.victimsFor(bytes, protectedKeys);
    if (!areEnough) return false;
    for (const { key } of victims) this.remove(key);
    this.usedBytes += bytes;
    return true;
  }

  unreserve(bytes: number): void {
    this.usedBytes -= bytes;
  }

  /** Lists an item whose bytes are reserved, in place of any other with its key. */
  add(item: T): void {
    this.remove(item.key);
    this.listed.set(item.key, item);
  }

  /** A pinned item keeps its bytes until it is unpinned. */
  remove(key: string): void {
    const item = this.listed.get(key);
    if (!item) return;
    this.listed.delete(key);
    this.owner.unlisted(item);
    if (!this.pins.has(item)) this.free(item);
  }

  /** The item must be listed, be pinned already, or have its bytes reserved. */
  pin(item: T): void {
    this.pins.set(item, (this.pins.get(item) ?? 0) + 1);
  }

  unpin(item: T): void {
    const pins = (this.pins.get(item) ?? 0) - 1;
    if (pins > 0) this.pins.set(item, pins);
    else this.pins.delete(item);
    if (pins === 0 && this.listed.get(item.key) !== item) this.free(item);
    this.trim();
  }

  private trim(): void {
    for (const { key } of this.victimsFor(0).victims) this.remove(key);
  }

  private victimsFor(extraBytes: number, protectedKeys = NONE): { victims: T[]; areEnough: boolean } {
    const victims: T[] = [];
    let excessBytes = this.usedBytes + extraBytes - this.limitBytes;
    if (excessBytes > 0 || this.count > this.maxItems) {
      for (const item of this.listed.values()) {
        if (this.pins.has(item) || protectedKeys.has(item.key)) continue;
        victims.push(item);
        excessBytes -= item.size;
        if (excessBytes <= 0 && this.count - victims.length <= this.maxItems) break;
      }
    }
    return { victims, areEnough: excessBytes <= 0 };
  }

  private free(item: T): void {
    this.usedBytes -= item.size;
    this.owner.freed(item);
  }
}
