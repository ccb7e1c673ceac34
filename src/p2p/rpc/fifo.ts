interface Entry<T> {
  readonly item: T;
  next: Entry<T> | undefined;
}

/** A first-in, first-out queue. Unlike an array's `shift`, removing an item takes constant time at any length. */
export class Fifo<T> {
  private head: Entry<T> | undefined;
  private tail: Entry<T> | undefined;

  get first(): T | undefined {
    return this.head?.item;
  }

  push(item: T): void {
    const entry = { item, next: undefined };
    if (this.tail) this.tail.next = entry;
    else this.head = entry;
    this.tail = entry;
  }

  shift(): T | undefined {
    const { head } = this;
    this.head = head?.next;
    if (!this.head) this.tail = undefined;
    return head?.item;
  }

  clear(): void {
    this.head = this.tail = undefined;
  }
}
