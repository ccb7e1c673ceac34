import { idRef } from '../../protocol/ref.js';
import type { Part } from '../../store/parts.js';
import type { Router } from '../client/router.js';
import type { PartState } from '../cluster/calls.js';
import { type Context, MovedError } from '../cluster/context.js';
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
  type Stretch,
  stretchesOf,
} from '../model/manifest.js';

export interface AuditOptions {
  /** Without it, the part's listing and its role are set right, and no bytes move. */
  readonly mayCopy: boolean;
  /** Whether every member is in reach, so that a manifest which cannot be found does not exist. */
  readonly isWhole: boolean;
  /** Throws once the members have changed. */
  readonly check: () => void;
}

/** `short`: it lacks a copy that this node should make. `unlisted`: its manifest may be out of reach. */
export type Finding = 'sound' | 'short' | 'unlisted';

/**
 * Looks after one part on this node. Each holder does so for its own, by the manifest, which is only a list of
 * where the parts are: a part knows which value it is of, and enters itself again if a merge left it out.
 */
export class PartAudit {
  private readonly own: PartRef;
  private manifest!: Manifest;

  constructor(
    private readonly context: Context,
    private readonly router: Router,
    private readonly holder: PartHolder,
    private readonly part: Part,
    private readonly options: AuditOptions,
  ) {
    const { id, offset, size } = part;
    this.own = { member: context.self, boot: context.network.self.boot, id, offset, size };
  }

  async run(): Promise<Finding> {
    const { context, part, own, options } = this;
    const { parts } = context.store;
    const entry = (await this.router.describe(idRef(part.owner)))?.entry;
    options.check();
    const manifest = manifestOf(entry);
    if (manifest?.valueId !== part.valueId) {
      const isOverwritten = entry !== undefined && part.stamp !== 0 && entry.stamp >= part.stamp;
      if (!isOverwritten && !options.isWhole) return this.keepAsFirst('unlisted');
      parts.delete(part.id);
      return 'sound';
    }
    this.manifest = manifest;
    if (entry && part.stamp === 0) parts.update(part.id, { stamp: entry.stamp });
    if (!manifest.parts.some(({ id }) => id === own.id)) await this.amend({ add: [own] });
    return part.isPlaced ? 'sound' : this.tend();
  }

  private async tend(): Promise<Finding> {
    const { context, part, own, options } = this;
    const { copies, isFirm } = this.manifest;
    const isLeaving = !this.stays(own);
    const isExcess = !isLeaving && context.store.ledger.isOver(part.writer);
    const others = await this.others();

    if (isLeaving || isExcess) {
      const needed = isLeaving || !isFirm ? 1 : copies;
      const thin = stretchesOf(own, others).filter(({ parts }) => parts.length < needed);
      if (options.mayCopy) for (const stretch of thin) others.push(...(await this.copy(stretch, false)));
      if (await this.stepBack(others, needed, isLeaving ? 'spare' : 'drop')) return 'sound';
      return this.keepAsFirst('sound');
    }

    const position = (ref: PartRef): number => this.manifest.parts.findIndex(({ id }) => id === ref.id);
    const earlier = others.filter((other) => position(other) < position(own));
    if (await this.stepBack(earlier, copies, 'drop')) return 'sound';
    const maySpare = !isFirm && part.mode === 'pinned' && copiesIn(own, earlier) > 0;
    if (!maySpare || !(await this.stepBack(earlier, 1, 'spare'))) this.keepAsFirst('sound');

    const due = part.mode === 'cache' ? 0 : isFirm ? copies : Math.min(copies, context.view.listedCount);
    const shortStretches = (): Stretch<PartRef>[] =>
      stretchesOf(own, [...earlier, own, ...others]).filter(
        ({ parts }) => parts[0] === own && parts.length < due,
      );
    for (let short = shortStretches(); short.length > 0; short = shortStretches()) {
      const before = others.length;
      if (options.mayCopy) for (const stretch of short) others.push(...(await this.copy(stretch, !isFirm)));
      if (others.length === before) return 'short';
    }
    return 'sound';
  }

  /** The other parts of the same bytes that staying members confirm. Those that are gone are struck off. */
  private async others(): Promise<PartRef[]> {
    const { context, own } = this;
    const overlapping = this.manifest.parts.filter(
      (other) => other.id !== own.id && other.offset < endOf(own) && own.offset < endOf(other),
    );
    const absent = context.absent();
    const probe = async (other: PartRef): Promise<PartState | 'absent'> => {
      if (absent.includes(other.member)) return 'absent';
      return context.reaches(other)
        ? context.call(other.member, 'probePart', { id: other.id, promote: false })
        : 'gone';
    };
    const states = await Promise.all(overlapping.map(probe));
    const gone = overlapping.filter((_, at) => states[at] === 'gone');
    if (gone.length > 0) await this.amend({ remove: gone.map(({ id }) => id) });
    return overlapping.filter(
      (other, at) => states[at] !== 'gone' && states[at] !== 'absent' && this.stays(other),
    );
  }

  /**
   * Drops this part or makes it a spare, if the others make this many copies, of which one is a first. The part is
   * marked before they are asked, so two holders can never each count on the other.
   */
  private async stepBack(others: PartRef[], copies: number, fate: 'drop' | 'spare'): Promise<boolean> {
    const { context, holder, own } = this;
    if (copiesIn(own, others) < copies) return false;
    holder.leaving.add(own.id);
    try {
      const firsts = new Set(stretchesOf(own, others).map(({ parts }) => parts[0]));
      const states = await Promise.all(
        others.map((other) =>
          context.call(other.member, 'probePart', { id: other.id, promote: firsts.has(other) }),
        ),
      );
      this.options.check();
      const inState = (...wanted: PartState[]): PartRef[] =>
        others.filter((_, at) => wanted.includes(states[at] ?? 'gone'));
      if (copiesIn(own, inState('first')) === 0 || copiesIn(own, inState('first', 'spare')) < copies) {
        throw new MovedError(); // One of them is stepping back too. The next round sees how that ended.
      }
      if (fate === 'spare') context.store.parts.update(own.id, { isSpare: true });
      else context.store.parts.delete(own.id);
    } finally {
      holder.leaving.delete(own.id);
    }
    if (fate === 'drop') await this.amend({ remove: [own.id] });
    return true;
  }

  /** Gives a stretch of this part to members that lack it. Returns nothing if they have no room. */
  private async copy(stretch: Stretch<PartRef>, isSpare: boolean): Promise<PartRef[]> {
    const { context, own } = this;
    const { writer, owner, valueId, mode, stamp } = this.part;
    const { offset, size } = stretch;
    if (!(await context.call(context.self, 'holdPart', { id: own.id }))) return [];
    const source = new LargeValue(context, this.manifest.size, [own]);
    const avoid = (): string[] => [context.self, ...stretch.parts.map(({ member }) => member)];
    const destination = new PartWriter(context, { writer, offset, sizeHint: size, avoid, isSpare });
    let sentBytes = 0;
    try {
      await destination.checkRoom();
      for await (const chunk of source.chunks(stretch)) {
        await destination.write(chunk);
        context.outgoingBytes += chunk.length;
        sentBytes += chunk.length;
        await context.breathe();
        this.options.check(); // A long copy must not keep a new term waiting.
      }
      const add = await destination.finish();
      await destination.seal({ owner, valueId, mode, isPlaced: false });
      if (!(await this.amend({ add }))) await context.deleteParts(add);
      await destination.release(stamp === 0 ? null : { stamp: context.stamps.toWire(stamp), isShort: false });
      return add;
    } catch (error) {
      if (isFull(error)) return [];
      throw error;
    } finally {
      await Promise.all([destination.release(), source.close()]);
      context.outgoingBytes -= sentBytes;
    }
  }

  private async amend({ add = [], remove = [] }: { add?: PartRef[]; remove?: string[] }): Promise<boolean> {
    const { owner, valueId } = this.part;
    this.manifest = { ...this.manifest, parts: [...this.manifest.parts, ...add] };
    return this.router.amend({ owner, valueId, add, remove });
  }

  private keepAsFirst(finding: Finding): Finding {
    const { parts } = this.context.store;
    if (parts.get(this.own.id)?.isSpare) parts.update(this.own.id, { isSpare: false });
    return finding;
  }

  private stays({ member }: PartRef): boolean {
    return this.context.view.staying.some(({ id }) => id === member);
  }
}
