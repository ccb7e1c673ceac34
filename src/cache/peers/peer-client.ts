import { abortable, readAhead } from '../../base/async.js';
import { MemCloudError, messageOf } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';
import { type ChannelName, PEER_CALL_TIMEOUT_MS } from '../../p2p/rpc/network.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { Neighbours } from '../model/contract.js';
import type { Copy, Incoming } from '../model/entry.js';
import { within } from '../model/timeouts.js';
import { thisMachine } from '../origins/machine.js';
import { type Args, type Method, QUESTION_HOLD_MS, reply, type Reply, type Subject } from './messages.js';

const QUESTION_TIMEOUT_MS = QUESTION_HOLD_MS + 3 * SECOND;
/** Chunks that one copy from a neighbour has under way. */
export const COPY_WINDOW_CHUNKS = 4;

export interface Offer {
  readonly from: string;
  readonly copy: Copy;
}

/** The calls that this node makes to its neighbours about one file. One that fails counts as having nothing. */
export class Neighbourhood {
  private readonly subject: Subject;
  private readonly shunned = new Set<string>();

  constructor(
    private readonly neighbours: Neighbours,
    service: string,
    key: string,
    private readonly signal: AbortSignal,
  ) {
    this.subject = { service, key, machine: thisMachine() };
  }

  /** Gives the best offer: the latest from the origin, and among equals the first in rank. */
  async ask(version: string | null, topic: string | null): Promise<Offer | Exclude<Reply, Copy>> {
    const replies = await Promise.all(
      this.others().map(async (from) => {
        const answer = this.call(from, 'control', 'cache.ask', { ...this.subject, version, topic });
        return { from, said: await answer.then((said) => reply.parse(said)).catch(() => this.shun(from)) };
      }),
    );
    this.signal.throwIfAborted();
    const offers = replies.flatMap(({ from, said }) =>
      typeof said === 'object' ? [{ from, copy: said }] : [],
    );
    const [best] = offers.sort((a, b) => b.copy.fetchedAt - a.copy.fetchedAt);
    return best ?? (replies.some(({ said }) => said === 'later') ? 'later' : 'none');
  }

  /** That neighbour is not asked about this file again. */
  shun(id: string): void {
    this.shunned.add(id);
  }

  read(offer: Offer): Incoming {
    return { ...offer.copy, chunks: readAhead(this.chunkReads(offer), COPY_WINDOW_CHUNKS) };
  }

  /** Says whether any of them had a copy to forget. */
  async forget(except: string | null, ids = this.others()): Promise<boolean> {
    const args = { ...this.subject, except };
    const answers = ids.map((id) =>
      this.call(id, 'control', 'cache.forget', args).catch(() => this.shun(id)),
    );
    return (await Promise.all(answers)).includes(true);
  }

  private *chunkReads({ from, copy: { size, sha256 } }: Offer): Generator<() => Promise<Uint8Array>> {
    for (let offset = 0; offset < size; offset += CHUNK_BYTES) {
      const args = { ...this.subject, sha256, offset, length: Math.min(CHUNK_BYTES, size - offset) };
      yield async () => {
        const chunk = await this.call(from, 'bulk', 'cache.read', args).catch((cause: unknown) => {
          throw new MemCloudError('UNAVAILABLE', messageOf(cause), { cause });
        });
        if (chunk instanceof Uint8Array && chunk.length === args.length) return chunk;
        throw new MemCloudError('UNAVAILABLE', 'It sent a malformed chunk.');
      };
    }
  }

  private others(): string[] {
    const ranked = this.neighbours.rank(this.subject.service, this.subject.key);
    return ranked.filter((id) => id !== this.neighbours.self && !this.shunned.has(id));
  }

  private call<M extends Method>(
    to: string,
    channel: ChannelName,
    method: M,
    args: Args<M>,
  ): Promise<unknown> {
    const timeoutMs = channel === 'bulk' ? PEER_CALL_TIMEOUT_MS : QUESTION_TIMEOUT_MS;
    return within("A neighbour's answer", timeoutMs, [this.signal], (signal) =>
      abortable(this.neighbours.call(to, channel, method, args), signal),
    );
  }
}
