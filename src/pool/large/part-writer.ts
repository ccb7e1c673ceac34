import { awaitedLater } from '../../base/async.js';
import type { MemCloudError } from '../../base/errors.js';
import { formatSize } from '../../base/units.js';
import { CHUNK_BYTES, STREAM_WINDOW_CHUNKS } from '../../protocol/limits.js';
import { formatId } from '../../protocol/ref.js';
import type { Refusal } from '../../store/ledger.js';
import { partCost, type Seal } from '../../store/parts.js';
import type { PoolArgs } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import { REROUTE_TIMEOUT_MS } from '../cluster/retryable.js';
import { isFull, needs, noRoom, tooManyParts } from '../model/errors.js';
import { endOf, MAX_PARTS_PER_VALUE, type PartRef } from '../model/manifest.js';
import { chooseHolder, type MemberUsage } from '../placement/chunk-placement.js';
import { LargeValue } from './large-value.js';

const BUSY_RETRY_MS = 50;

export interface Destination {
  readonly writer: string;
  /** Where in the value the first chunk belongs. */
  readonly offset?: number | undefined;
  readonly sizeHint?: number | undefined;
  /** The only member that may store the chunks, for `--peer`. */
  readonly target?: string | undefined;
  readonly prefersOthers?: boolean | undefined;
  /** Returns the members that must not store the chunks from this offset on, because they have another copy of them. */
  readonly avoid?: (offset: number) => readonly string[];
  readonly isSpare?: boolean;
}

interface OpenPart extends PartRef {
  /** The bytes that the member has acknowledged. */
  size: number;
  sentBytes: number;
}

/**
 * Writes one copy of a value's chunks to members that have room, with a window of chunks in flight. When a member fills
 * up, the chunks that it refused go to the next. The parts are held until `release`, and are deleted then unless they
 * were sealed. Calls must not overlap.
 */
export class PartWriter {
  isSpare: boolean;
  private readonly created: OpenPart[] = [];
  private current: OpenPart | undefined;
  /** One promise for each chunk in flight. It resolves with the chunk if that was refused and must be sent again. */
  private readonly window: Promise<{ refusal: Refusal; chunk: Uint8Array } | undefined>[] = [];
  private readonly refusals = new Map<string, Refusal>();

  constructor(
    private readonly context: PoolContext,
    private readonly destination: Destination,
  ) {
    this.isSpare = destination.isSpare ?? false;
  }

  get isEmpty(): boolean {
    return this.created.length === 0;
  }

  /** The members that have, or may yet get, a chunk from this offset on. */
  membersFrom(offset: number): string[] {
    return this.created
      .filter((part) => part === this.current || endOf(part) > offset)
      .map(({ member }) => member);
  }

  /** Refuses a value of known size whose copies cannot fit, before any of it is sent. */
  async checkRoom(copies = 1): Promise<void> {
    const cost = partCost(this.destination.sizeHint ?? 0);
    const usages = [...(await this.candidates()).values()];
    const roomOf = (usage: MemberUsage): number =>
      Math.min(cost, this.isSpare ? usage.spareRoomBytes : usage.roomBytes);
    const roomBytes = usages.reduce((sum, usage) => sum + roomOf(usage), 0);
    if (copies * cost <= roomBytes) return;
    const refusals = usages.map((usage) => (usage.isCapped ? 'QUOTA_EXCEEDED' : 'OUT_OF_MEMORY'));
    throw noRoom(refusals, needs(copies * cost, roomBytes, this.targetName), this.targetName);
  }

  /** Resolves when there is room for another chunk. The caller must leave this one unchanged. */
  async write(chunk: Uint8Array): Promise<void> {
    const part = this.current ?? (await this.open(chunk.length));
    const args = { id: part.id, offset: part.sentBytes, data: chunk, isSpare: this.isSpare };
    part.sentBytes += chunk.length;
    const outcome = this.context.call(part.member, 'appendChunk', args).then((refusal) => {
      if (refusal) return { refusal, chunk };
      part.size += chunk.length;
      return undefined;
    });
    this.window.push(awaitedLater(outcome));
    while (this.window.length >= STREAM_WINDOW_CHUNKS) await this.settleOldest();
  }

  /** Waits for every chunk. An empty value gets one empty part. */
  async finish(): Promise<PartRef[]> {
    if (this.isEmpty) await this.open(0);
    while (this.window.length > 0) await this.settleOldest();
    return this.parts;
  }

  /** Moves the chunks written so far off the members that are leaving. A part that fits nowhere else stays. */
  async evacuate(): Promise<void> {
    const { context, destination, isSpare } = this;
    const isStranded = ({ member }: PartRef): boolean => context.view.leaves(member);
    if (destination.target !== undefined || !this.created.some(isStranded)) return;
    while (this.window.length > 0) await this.settleOldest();
    this.current = undefined;
    for (const part of this.created.filter(isStranded)) {
      const avoid = (offset: number): string[] => [part.member, ...(destination.avoid?.(offset) ?? [])];
      const range = { offset: part.offset, sizeHint: part.size };
      const copy = new PartWriter(context, { ...destination, ...range, avoid, isSpare });
      try {
        for await (const chunk of new LargeValue(context, endOf(part), [part]).chunks(part))
          await copy.write(chunk);
        if (part.size > 0) await copy.finish();
        this.created.splice(this.created.indexOf(part), 1, ...copy.created.splice(0));
        await context.releaseParts([part]);
      } catch (error) {
        if (!isFull(error)) throw error;
      } finally {
        await copy.release();
      }
    }
  }

  /** Records which value the parts belong to, so that they stay after `release`. */
  async seal(seal: Omit<Seal, 'offset' | 'isSpare'>): Promise<void> {
    const { isSpare } = this;
    await Promise.all(
      this.parts.map(({ member, id, offset }) =>
        this.context.call(member, 'sealPart', { id, offset, isSpare, ...seal }),
      ),
    );
  }

  release(listed: PoolArgs<'releasePart'>['listed'] = null): Promise<void> {
    this.current = undefined;
    return this.context.releaseParts(this.created.splice(0), listed);
  }

  get parts(): PartRef[] {
    const filled = this.created.filter(({ size }) => size > 0);
    return (filled.length > 0 ? filled : this.created).map(({ sentBytes, ...part }) => part);
  }

  private get storedBytes(): number {
    return this.created.reduce((sum, { size }) => sum + size, 0);
  }

  private get offset(): number {
    return (this.destination.offset ?? 0) + this.storedBytes;
  }

  private get targetName(): string | undefined {
    const { target } = this.destination;
    return target === undefined ? undefined : this.context.network.nameOf(target);
  }

  private async settleOldest(): Promise<void> {
    const first = await this.window.shift();
    if (!first) return;
    const rest = await Promise.all(this.window.splice(0));
    if (this.current) this.refusals.set(this.current.member, first.refusal);
    this.current = undefined;
    for (const refused of [first, ...rest]) if (refused) await this.write(refused.chunk);
  }

  private async open(chunkBytes: number): Promise<OpenPart> {
    const { clock } = this.context;
    if (this.created.length >= MAX_PARTS_PER_VALUE) throw tooManyParts();
    for (const deadline = clock.elapsed() + REROUTE_TIMEOUT_MS; ; await clock.sleep(BUSY_RETRY_MS)) {
      const part = await this.tryToOpen(chunkBytes);
      if (part) return part;
      const busy = [...this.refusals].filter(([, refusal]) => refusal === 'BUSY');
      if (busy.length === 0 || clock.elapsed() >= deadline) throw this.full();
      for (const [member] of busy) this.refusals.delete(member);
    }
  }

  private async tryToOpen(chunkBytes: number): Promise<OpenPart | undefined> {
    const { context, destination, isSpare, offset } = this;
    const { self, random } = context;
    const { prefersOthers } = destination;
    const neededBytes = partCost(Math.max(chunkBytes, (destination.sizeHint ?? 0) - this.storedBytes));
    const usages = await this.candidates();
    for (;;) {
      for (const member of [...this.refusals.keys(), ...(destination.avoid?.(offset) ?? [])])
        usages.delete(member);
      const member = chooseHolder({ usages, self, neededBytes, isSpare, prefersOthers, random });
      if (member === undefined) return undefined;
      const id = formatId(context.randomRef());
      const boot = context.network.member(member)?.boot ?? '';
      const part = { member, boot, id, offset, size: 0, sentBytes: 0 };
      // The part is recorded before the call, so that it is released even if no reply comes.
      this.created.push((this.current = part));
      const refusal = await context.call(member, 'createPart', { id, writer: destination.writer, isSpare });
      if (!refusal) return part;
      this.created.pop();
      this.current = undefined;
      this.refusals.set(member, refusal);
    }
  }

  private async candidates(): Promise<Map<string, MemberUsage>> {
    const { context } = this;
    const { writer, target, avoid } = this.destination;
    if (target !== undefined) return new Map([[target, await context.call(target, 'usage', { writer })]]);
    const avoided = avoid?.(this.offset) ?? [];
    const members = context.view.staying.map(({ id }) => id).filter((id) => !avoided.includes(id));
    return context.usages(writer, members);
  }

  private full(): MemCloudError {
    const { storedBytes } = this;
    const where = this.targetName ?? 'The pool';
    const after =
      storedBytes < CHUNK_BYTES ? 'for the value' : `after ${formatSize(storedBytes)} of the value`;
    return noRoom(this.refusals.values(), `${where} has no room left ${after}.`, this.targetName);
  }
}
