import { settleAll } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import type { Context } from '../cluster/context.js';
import { isFull, tooFewMembers } from '../model/errors.js';
import { type Destination, PartWriter } from './part-writer.js';

/** How many copies a write should get, and whether it must. */
export interface Copies {
  readonly copies: number;
  readonly isFirm: boolean;
}

/**
 * Writes the copies of a value side by side, no two of a chunk on one member. Unless they are firm, a copy
 * that fails is given up while another is left, and a spare then takes the place of the first.
 */
export class CopyWriters {
  /** The first copy's comes first. */
  live: PartWriter[];
  private readonly all: PartWriter[];
  private hasBegun = false;

  constructor(
    private readonly context: Context,
    destination: Destination,
    private readonly wanted: Copies,
  ) {
    const count = wanted.isFirm ? wanted.copies : Math.min(wanted.copies, context.view.staying.length);
    this.live = this.all = Array.from({ length: count }, (_, at) => {
      const avoid = (offset: number): string[] =>
        this.live.filter((other) => other !== this.all[at]).flatMap((other) => other.membersFrom(offset));
      return new PartWriter(context, { ...destination, avoid, isSpare: at > 0 && !wanted.isFirm });
    });
  }

  get isEmpty(): boolean {
    return !this.hasBegun;
  }

  async checkRoom(): Promise<void> {
    const { copies, isFirm } = this.wanted;
    this.checkMembers();
    await this.live[0]?.checkRoom(isFirm ? copies : 1);
  }

  async write(chunk: Uint8Array): Promise<void> {
    if (this.hasBegun) return this.each((writer) => writer.write(chunk));
    this.checkMembers();
    this.hasBegun = true;
    // In turn, so that the first copy has the pick of the members, and a spare that cannot fit is not begun.
    for (const writer of this.live) {
      await this.attempt(writer, async () => {
        if (writer.isSpare) await writer.checkRoom();
        await writer.write(chunk);
      });
    }
  }

  /** Takes a step with every copy that is still being written. */
  async each(step: (writer: PartWriter) => Promise<unknown>): Promise<void> {
    const [only] = this.live;
    if (only && this.live.length === 1) await step(only);
    else await settleAll(this.live.map((writer) => this.attempt(writer, () => step(writer))));
  }

  /** In turn, so that two copies do not pick the same member. */
  async evacuate(): Promise<void> {
    for (const writer of this.live) await this.attempt(writer, () => writer.evacuate());
  }

  async release(listed: Parameters<PartWriter['release']>[0] = null): Promise<void> {
    await Promise.all(this.all.map((writer) => writer.release(this.live.includes(writer) ? listed : null)));
  }

  private checkMembers(): void {
    const members = this.context.view.staying.length;
    if (this.wanted.isFirm && members < this.wanted.copies) throw tooFewMembers(this.wanted.copies, members);
  }

  private async attempt(writer: PartWriter, step: () => Promise<unknown>): Promise<void> {
    try {
      await step();
    } catch (error) {
      const rest = this.live.filter((other) => other !== writer);
      const isExcusable = isFull(error) || codeOf(error) === 'UNAVAILABLE' || codeOf(error) === 'TIMEOUT';
      if (this.wanted.isFirm || !isExcusable || !rest[0]) throw error;
      this.live = rest;
      rest[0].isSpare = false;
      await this.context.deleteParts(writer.parts);
      await writer.release();
    }
  }
}
