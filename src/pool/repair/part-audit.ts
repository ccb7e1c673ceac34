import { idRef } from '../../protocol/ref.js';
import type { Part } from '../../store/parts.js';
import type { KeyRouter } from '../client/router.js';
import type { PartState } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import { RetryableError } from '../cluster/retryable.js';
import { LargeValue } from '../large/large-value.js';
import type { PartHolder } from '../large/part-holder.js';
import { PartWriter } from '../large/part-writer.js';
import { isFull } from '../model/errors.js';
import {
  copiesIn,
  endOf,
  type Manifest,
  manifestOf,
  type PartRef,
  type Span,
  spansOf,
} from '../model/manifest.js';
import { copiesDue } from '../model/versions.js';

export interface AuditOptions {
  /** If false, the audit only corrects the manifest and the part's role, and copies no bytes. */
  readonly mayCopy: boolean;
  /** Whether every member has been reachable for a while, so that a manifest which is not found does not exist. */
  readonly hasStayedHealthy: boolean;
  /** Throws once the term has ended. */
  readonly check: () => void;
}

/** A `short` part lacks a copy that this node should make. An `unlisted` part's manifest may be unreachable. */
export type AuditFinding = 'sound' | 'short' | 'unlisted';

/**
 * Repairs one part of a large value on this node. Every holder audits its own parts against their manifests: it copies
 * a part that is under-replicated, and drops one that is surplus or orphaned. A part records which value it belongs to,
 * so it can add itself back to a manifest that lost it when a network split healed.
 */
export class PartAudit {
  private readonly own: PartRef;
  private manifest!: Manifest;

  constructor(
    private readonly context: PoolContext,
    private readonly router: KeyRouter,
    private readonly holder: PartHolder,
    private readonly part: Part,
    private readonly options: AuditOptions,
  ) {
    const { id, offset, size } = part;
    this.own = { member: context.self, boot: context.network.self.boot, id, offset, size };
  }

  async run(): Promise<AuditFinding> {
    const { context, part, own, options } = this;
    const { parts } = context.store;
    const entry = (await this.router.describe(idRef(part.owner)))?.entry;
    options.check();
    const manifest = manifestOf(entry);
    if (manifest?.valueId !== part.valueId) {
      const isOverwritten = entry !== undefined && part.stamp !== 0 && entry.stamp >= part.stamp;
      if (!isOverwritten && !options.hasStayedHealthy) return this.keepAsFirst('unlisted');
      parts.delete(part.id);
      return 'sound';
    }
    this.manifest = manifest;
    if (entry && part.stamp === 0) parts.update(part.id, { stamp: entry.stamp });
    if (!manifest.parts.some(({ id }) => id === own.id)) await this.amend({ add: [own] });
    return part.isPlaced ? 'sound' : this.rebalance();
  }

  /** Moves the part off a node that is leaving or over its limit. Otherwise, sets its role and makes its copies. */
  private async rebalance(): Promise<AuditFinding> {
    const { context, part, own, options } = this;
    const { copies, requiresAllCopies } = this.manifest;
    const isLeaving = !this.stays(own);
    const isExcess = !isLeaving && context.store.ledger.isOver(part.writer);
    const others = await this.others();

    if (isLeaving || isExcess) {
      const needed = isLeaving || !requiresAllCopies ? 1 : copies;
      const thin = spansOf(own, others).filter(({ parts }) => parts.length < needed);
      if (options.mayCopy) for (const span of thin) others.push(...(await this.copy(span, false)));
      if (await this.demote(others, needed, isLeaving ? 'spare' : 'drop')) return 'sound';
      return this.keepAsFirst('sound');
    }

    const position = (ref: PartRef): number => this.manifest.parts.findIndex(({ id }) => id === ref.id);
    const earlier = others.filter((other) => position(other) < position(own));
    if (await this.demote(earlier, copies, 'drop')) return 'sound';
    const maySpare = !requiresAllCopies && part.mode === 'pinned' && copiesIn(own, earlier) > 0;
    if (!maySpare || !(await this.demote(earlier, 1, 'spare'))) this.keepAsFirst('sound');

    const { listedCount } = context.view;
    const due = copiesDue({ kind: 'manifest', mode: part.mode, copies, requiresAllCopies }, listedCount);
    const shortSpans = (): Span<PartRef>[] =>
      spansOf(own, [...earlier, own, ...others]).filter(
        ({ parts }) => parts[0] === own && parts.length < due,
      );
    for (let short = shortSpans(); short.length > 0; short = shortSpans()) {
      const before = others.length;
      if (options.mayCopy)
        for (const span of short) others.push(...(await this.copy(span, !requiresAllCopies)));
      if (others.length === before) return 'short';
    }
    return 'sound';
  }

  /** Returns the overlapping parts that staying members confirm they have, and removes lost ones from the manifest. */
  private async others(): Promise<PartRef[]> {
    const { context, own } = this;
    const overlapping = this.manifest.parts.filter(
      (other) => other.id !== own.id && other.offset < endOf(own) && own.offset < endOf(other),
    );
    const unreachable = context.unreachable();
    const probe = async (other: PartRef): Promise<PartState | 'unreachable'> => {
      if (unreachable.includes(other.member)) return 'unreachable';
      return context.reaches(other)
        ? context.call(other.member, 'probePart', { id: other.id, promote: false })
        : 'gone';
    };
    const states = await Promise.all(overlapping.map(probe));
    const gone = overlapping.filter((_, at) => states[at] === 'gone');
    if (gone.length > 0) await this.amend({ remove: gone.map(({ id }) => id) });
    return overlapping.filter(
      (other, at) => states[at] !== 'gone' && states[at] !== 'unreachable' && this.stays(other),
    );
  }

  /**
   * Drops this part or marks it as a spare copy, provided that `others` add up to this many copies, one of them a first
   * copy. The part is marked as leaving before the others are asked, so two holders can never each rely on the other.
   */
  private async demote(others: PartRef[], copies: number, fate: 'drop' | 'spare'): Promise<boolean> {
    const { context, holder, own } = this;
    if (copiesIn(own, others) < copies) return false;
    holder.leaving.add(own.id);
    try {
      const firsts = new Set(spansOf(own, others).map(({ parts }) => parts[0]));
      const states = await Promise.all(
        others.map((other) =>
          context.call(other.member, 'probePart', { id: other.id, promote: firsts.has(other) }),
        ),
      );
      this.options.check();
      const inState = (...wanted: PartState[]): PartRef[] =>
        others.filter((_, at) => wanted.includes(states[at] ?? 'gone'));
      if (copiesIn(own, inState('first')) === 0 || copiesIn(own, inState('first', 'spare')) < copies) {
        throw new RetryableError(); // Another holder is demoting its part too. The next round sees how that ended.
      }
      if (fate === 'spare') context.store.parts.update(own.id, { isSpare: true });
      else context.store.parts.delete(own.id);
    } finally {
      holder.leaving.delete(own.id);
    }
    if (fate === 'drop') await this.amend({ remove: [own.id] });
    return true;
  }

  /** Copies a span of this part to members that lack it and have room, and returns the new parts. */
  private async copy(span: Span<PartRef>, isSpare: boolean): Promise<PartRef[]> {
    const { context, own } = this;
    const { writer, owner, valueId, mode, stamp } = this.part;
    const { offset, size } = span;
    if (!(await context.call(context.self, 'holdPart', { id: own.id }))) return [];
    const source = new LargeValue(context, this.manifest.size, [own]);
    const avoid = (): string[] => [context.self, ...span.parts.map(({ member }) => member)];
    const destination = new PartWriter(context, { writer, offset, sizeHint: size, avoid, isSpare });
    let sentBytes = 0;
    try {
      await destination.checkRoom();
      for await (const chunk of source.chunks(span)) {
        await destination.write(chunk);
        this.holder.outgoingBytes += chunk.length;
        sentBytes += chunk.length;
        await context.background.yieldIfDue();
        this.options.check(); // A long copy must not delay the next term.
      }
      const add = await destination.finish();
      await destination.seal({ owner, valueId, mode, isPlaced: false });
      if (!(await this.amend({ add }))) await context.deleteParts(add);
      await destination.release(
        stamp === 0 ? null : { stamp: context.timestamps.toWire(stamp), isShort: false },
      );
      return add;
    } catch (error) {
      if (isFull(error)) return [];
      throw error;
    } finally {
      await Promise.all([destination.release(), source.close()]);
      this.holder.outgoingBytes -= sentBytes;
    }
  }

  private async amend({ add = [], remove = [] }: { add?: PartRef[]; remove?: string[] }): Promise<boolean> {
    const { owner, valueId } = this.part;
    this.manifest = { ...this.manifest, parts: [...this.manifest.parts, ...add] };
    return this.router.amend({ owner, valueId, add, remove });
  }

  private keepAsFirst(finding: AuditFinding): AuditFinding {
    const { parts } = this.context.store;
    if (parts.get(this.own.id)?.isSpare) parts.update(this.own.id, { isSpare: false });
    return finding;
  }

  private stays({ member }: PartRef): boolean {
    return this.context.view.staying.some(({ id }) => id === member);
  }
}
