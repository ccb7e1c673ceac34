import { settleAll } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import type { PoolContext } from '../cluster/context.js';
import { isFull, tooFewMembers } from '../model/errors.js';
import { type Destination, PartWriter } from './part-writer.js';

/** How many copies a write should get, and whether it fails if it gets fewer. */
export interface Copies {
  readonly copies: number;
  readonly requiresAllCopies: boolean;
}

/**
 * Writes the copies of a large value in parallel, never with two copies of a chunk on one member. Unless all copies are
 * required, a copy that fails is abandoned while another remains, and a spare copy then becomes the first copy.
 */
export class CopyWriters {
  /** The writers that have not failed. The first one writes the first copy. */
  live: PartWriter[];
  private readonly all: PartWriter[];
  private hasBegun = false;

  constructor(
    private readonly context: PoolContext,
    destination: Destination,
    private readonly wanted: Copies,
  ) {
    const count = wanted.requiresAllCopies
      ? wanted.copies
      : Math.min(wanted.copies, context.view.staying.length);
    this.live = this.all = Array.from({ length: count }, (_, at) => {
      const avoid = (offset: number): string[] =>
        this.live.filter((other) => other !== this.all[at]).flatMap((other) => other.membersFrom(offset));
      return new PartWriter(context, { ...destination, avoid, isSpare: at > 0 && !wanted.requiresAllCopies });
    });
  }

  get isEmpty(): boolean {
    return !this.hasBegun;
  }

  async checkRoom(): Promise<void> {
    const { copies, requiresAllCopies } = this.wanted;
    this.checkMembers();
    await this.live[0]?.checkRoom(requiresAllCopies ? copies : 1);
  }

  async write(chunk: Uint8Array): Promise<void> {
    if (this.hasBegun) return this.each((writer) => writer.write(chunk));
    this.checkMembers();
    this.hasBegun = true;
    // The first chunks are written one after another, so that the first copy chooses its member first. A spare copy
    // that cannot fit is not started.
    for (const writer of this.live) {
      await this.attempt(writer, async () => {
        if (writer.isSpare) await writer.checkRoom();
        await writer.write(chunk);
      });
    }
  }

  /** Runs a step on every copy that is still being written. */
  async each(step: (writer: PartWriter) => Promise<unknown>): Promise<void> {
    const [only] = this.live;
    if (only && this.live.length === 1) await step(only);
    else await settleAll(this.live.map((writer) => this.attempt(writer, () => step(writer))));
  }

  /** Moves parts off leaving members. The copies take turns, so that two do not pick the same member. */
  async evacuate(): Promise<void> {
    for (const writer of this.live) await this.attempt(writer, () => writer.evacuate());
  }

  async release(listed: Parameters<PartWriter['release']>[0] = null): Promise<void> {
    await Promise.all(this.all.map((writer) => writer.release(this.live.includes(writer) ? listed : null)));
  }

  private checkMembers(): void {
    const members = this.context.view.staying.length;
    if (this.wanted.requiresAllCopies && members < this.wanted.copies)
      throw tooFewMembers(this.wanted.copies, members);
  }

  private async attempt(writer: PartWriter, step: () => Promise<unknown>): Promise<void> {
    try {
      await step();
    } catch (error) {
      const rest = this.live.filter((other) => other !== writer);
      const isTolerable = isFull(error) || codeOf(error) === 'UNAVAILABLE' || codeOf(error) === 'TIMEOUT';
      if (this.wanted.requiresAllCopies || !isTolerable || !rest[0]) throw error;
      this.live = rest;
      rest[0].isSpare = false;
      await this.context.deleteParts(writer.parts);
      await writer.release();
    }
  }
}
