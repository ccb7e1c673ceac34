import { abortable, readAhead } from '../../base/async.js';
import { messageOf, unavailable } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import type { CachePeers } from '../model/contract.js';
import type { FileMetadata, IncomingFile } from '../model/entry.js';
import { within } from '../model/timeouts.js';
import { thisMachine } from '../origins/machine.js';
import { ASK_HOLD_MS, askReply, type CacheArgs, type CacheMethod, type FileRef } from './messages.js';

const ASK_TIMEOUT_MS = ASK_HOLD_MS + 3 * SECOND;
/** How many chunk reads one copy from a peer may have in flight. */
export const COPY_WINDOW_CHUNKS = 4;

export interface PeerOffer {
  readonly from: string;
  readonly copy: FileMetadata;
}

/** Makes this node's calls to its peers about one file. A peer whose call fails is treated as not having it. */
export class PeerClient {
  private readonly fileRef: FileRef;
  private readonly excluded = new Set<string>();

  constructor(
    private readonly peers: CachePeers,
    service: string,
    key: string,
    private readonly signal: AbortSignal,
  ) {
    this.fileRef = { service, key, machine: thisMachine() };
  }

  /** Asks every peer, and returns the offer most recently fetched from the origin. A tie goes to the first in rank. */
  async ask(version: string | null, downloadId: string | null): Promise<PeerOffer | 'none' | 'later'> {
    const args = { ...this.fileRef, version, topic: downloadId };
    const replies = await Promise.all(
      this.others().map(async (from) => {
        const answer = this.call(from, 'cache.ask', args).then((said) => askReply.parse(said));
        return { from, copy: await answer.catch(() => this.exclude(from)) };
      }),
    );
    this.signal.throwIfAborted();
    const offers = replies.flatMap(({ from, copy }) => (typeof copy === 'object' ? [{ from, copy }] : []));
    const [best] = offers.sort((a, b) => b.copy.fetchedAt - a.copy.fetchedAt);
    return best ?? (replies.some(({ copy }) => copy === 'later') ? 'later' : 'none');
  }

  exclude(id: string): void {
    this.excluded.add(id);
  }

  read(offer: PeerOffer): IncomingFile {
    return { ...offer.copy, chunks: readAhead(this.chunkReads(offer), COPY_WINDOW_CHUNKS) };
  }

  /** Invalidates the file on peers, and returns whether any of them dropped a copy. */
  async forget(except: string | null, ids = this.others()): Promise<boolean> {
    const args = { ...this.fileRef, except };
    const answers = ids.map((id) => this.call(id, 'cache.forget', args).catch(() => this.exclude(id)));
    return (await Promise.all(answers)).includes(true);
  }

  private *chunkReads({ from, copy: { size, sha256 } }: PeerOffer): Generator<() => Promise<Uint8Array>> {
    for (let offset = 0; offset < size; offset += CHUNK_BYTES) {
      const args = { ...this.fileRef, sha256, offset, length: Math.min(CHUNK_BYTES, size - offset) };
      yield async () => {
        const chunk = await this.call(from, 'cache.read', args).catch((cause: unknown) => {
          throw unavailable(messageOf(cause), { cause });
        });
        if (chunk instanceof Uint8Array && chunk.length === args.length) return chunk;
        throw unavailable('It sent a malformed chunk.');
      };
    }
  }

  private others(): string[] {
    const ranked = this.peers.rank(this.fileRef.service, this.fileRef.key);
    return ranked.filter((id) => id !== this.peers.self && !this.excluded.has(id));
  }

  private call<M extends CacheMethod>(to: string, method: M, args: CacheArgs<M>): Promise<unknown> {
    // The link times a chunk out, because only the link knows how long it was queued behind other traffic.
    if (method === 'cache.read') return abortable(this.peers.call(to, 'bulk', method, args), this.signal);
    return within("A neighbour's answer", ASK_TIMEOUT_MS, [this.signal], (signal) =>
      abortable(this.peers.call(to, 'control', method, args), signal),
    );
  }
}
