import { badRequest, MemCloudError, unavailable } from '../../base/errors.js';
import * as is from '../../protocol/fields.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { formatId } from '../../protocol/ref.js';
import type { Refusal } from '../../store/ledger.js';
import type { Part } from '../../store/parts.js';
import type { PartCalls, PartState, PoolArgs, PoolHandlers } from '../cluster/calls.js';
import type { PoolContext } from '../cluster/context.js';
import { guestCannotFlush } from '../model/errors.js';

const MAX_HOLDS_PER_MEMBER = 65_536;

interface Hold {
  count: number;
  /** `open` while the caller may append chunks. After a refused chunk it is that refusal. */
  state: 'open' | 'sealed' | Refusal;
  /** The term in which the caller created the part. It is undefined for a reader's hold. */
  readonly madeIn?: number;
}

/** Handles calls about the parts on this node, and releases a member's holds when its link closes. */
export class PartHolder {
  /** The parts that this node is about to drop or to mark as spare copies. */
  readonly leaving = new Set<string>();
  /** Counts the chunks that writers have read back in order to move them. A drain counts that as progress. */
  readBack = 0;
  /** How many bytes have been sent of the parts that this node is now copying to others. */
  outgoingBytes = 0;
  private readonly holdsByMember = new Map<string, Map<string, Hold>>();

  /** @param onAuditNeeded Called when a part may be missing from its manifest, or be under-replicated. */
  constructor(
    private readonly context: PoolContext,
    private readonly onAuditNeeded: () => void,
  ) {}

  unlinked(member: string): void {
    for (const [id, { count }] of this.holdsOf(member)) {
      for (let left = count; left > 0; left--) this.context.store.parts.release(id);
    }
    this.holdsByMember.delete(member);
  }

  /** Whether a part's writer still holds it, and so may be about to list it in a manifest. */
  isBeingWritten(id: string): boolean {
    return [...this.holdsByMember.values()].some((holds) => holds.get(id)?.madeIn !== undefined);
  }

  /** The size of the parts that are still being written, or undefined if there are none. */
  get unfinishedBytes(): number | undefined {
    const holds = [...this.holdsByMember.values()].flatMap((ofMember) => [...ofMember]);
    const ids = holds.filter(([, { madeIn }]) => madeIn !== undefined).map(([id]) => id);
    const sizeOf = (id: string): number => this.context.store.parts.get(id)?.size ?? 0;
    return ids.length === 0 ? undefined : ids.reduce((sum, id) => sum + sizeOf(id), 0);
  }

  handlers(): PoolHandlers<Exclude<keyof PartCalls, 'usage'>> {
    const { context } = this;
    const { parts, lru } = context.store;
    return {
      createPart: ({ id, writer, isSpare }, from) => {
        const holds = this.holdsWithRoomOf(from);
        if (parts.get(canonical(id))) throw badRequest(`Part ${id} exists already.`);
        const refusal = this.isClosing
          ? 'OUT_OF_MEMORY'
          : parts.create(id, is.text(writer, 'writer'), isSpare);
        if (!refusal) holds.set(id, { count: 1, state: 'open', madeIn: this.context.terms.current });
        return refusal ?? null;
      },

      appendChunk: ({ id, offset, data, isSpare }, from) => {
        const { hold, part } = this.held(id, from);
        if (hold.state !== 'open' && hold.state !== 'sealed') return hold.state;
        const chunk = is.bytes(data, 'data');
        const fits = offset === part.size && offset % CHUNK_BYTES === 0 && chunk.length <= CHUNK_BYTES;
        if (hold.state === 'sealed' || !fits || chunk.length === 0)
          throw badRequest('A chunk is out of place.');
        const refusal = this.isClosing ? 'OUT_OF_MEMORY' : parts.append(part, chunk, isSpare);
        if (refusal) hold.state = refusal;
        return refusal ?? null;
      },

      sealPart: ({ id, owner, valueId, offset, mode, isPlaced, isSpare }, from) => {
        const { hold, part } = this.held(id, from);
        parts.seal(part, {
          owner: canonical(owner),
          valueId: canonical(valueId),
          offset: is.count(offset, 'offset'),
          mode: is.durability(mode, 'mode'),
          isPlaced,
          isSpare,
        });
        hold.state = 'sealed';
        return null;
      },

      holdPart: ({ id }, from) => {
        const holds = this.holdsWithRoomOf(from);
        if (!parts.hold(canonical(id))) return false;
        const hold = holds.get(id) ?? { count: 0, state: 'sealed' };
        hold.count++;
        holds.set(id, hold);
        return true;
      },

      readChunk: ({ id, number }, from) => {
        const chunk = parts.chunk(id, number);
        if (!chunk) throw this.gone();
        if (this.holdsOf(from).get(id)?.madeIn !== undefined) this.readBack++;
        return chunk;
      },

      releasePart: (args, from) => this.release(args, from),
      probePart: (args) => this.probe(args),

      deletePart: ({ id }) => {
        parts.delete(canonical(id));
        return null;
      },

      markParts: () => lru.now,

      purgeParts: async ({ writer, mark }, from) => {
        if (writer !== from && context.network.isGuest(from)) throw guestCannotFlush();
        for (const part of parts.all(mark)) {
          if (writer === null || part.writer === writer) parts.delete(part.id);
          await context.background.yieldIfDue();
        }
        return null;
      },
    };
  }

  private get isClosing(): boolean {
    const { view, self } = this.context;
    return view.isLeaving && !view.staying.some(({ id }) => id === self);
  }

  private release({ id, listed }: PoolArgs<'releasePart'>, from: string): null {
    const { store, timestamps } = this.context;
    const holds = this.holdsOf(from);
    const hold = holds.get(id);
    if (!hold) return null;
    if (--hold.count === 0) holds.delete(id);
    if (listed) store.parts.update(id, { stamp: timestamps.fromWire(is.count(listed.stamp, 'stamp')) });
    store.parts.release(id);
    if (hold.madeIn === undefined || !store.parts.isKept(id)) return null;
    if (listed?.isShort !== false || hold.madeIn !== this.context.terms.current) this.onAuditNeeded();
    return null;
  }

  private probe({ id, promote }: PoolArgs<'probePart'>): PartState {
    const { parts } = this.context.store;
    if (!parts.isKept(canonical(id))) return 'gone';
    if (this.leaving.has(id)) return 'leaving';
    if (promote && parts.get(id)?.isSpare) parts.update(id, { isSpare: false });
    return parts.get(id)?.isSpare ? 'spare' : 'first';
  }

  private holdsOf(member: string): Map<string, Hold> {
    const holds = this.holdsByMember.get(member) ?? new Map<string, Hold>();
    this.holdsByMember.set(member, holds);
    return holds;
  }

  private holdsWithRoomOf(member: string): Map<string, Hold> {
    const holds = this.holdsOf(member);
    if (holds.size < MAX_HOLDS_PER_MEMBER) return holds;
    throw new MemCloudError('OVERLOADED', 'Too many large values are being read and written at once.');
  }

  private held(id: string, member: string): { hold: Hold; part: Part } {
    const hold = this.holdsOf(member).get(id);
    const part = hold && this.context.store.parts.get(id);
    if (!part) throw this.gone();
    return { hold, part };
  }

  private gone(): MemCloudError {
    const { name } = this.context.network.self;
    return unavailable(`The link to ${name} broke in the middle of the value. Try again.`);
  }
}

/** Holds are keyed by an ID's text, so each ID must have only one spelling. */
function canonical(id: string): string {
  if (formatId(is.id(id, 'id')) !== id) throw badRequest('An ID has leading zeros.');
  return id;
}
