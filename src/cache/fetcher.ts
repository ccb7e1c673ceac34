import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { Semaphore } from '../base/semaphore.js';
import { printable } from '../base/text.js';
import type { CacheDirectory, DownloadOptions } from './disk/cache-directory.js';
import { digestOf, type EntryLease, type Receiver } from './model/entry.js';
import { CorruptDownload, StorageError } from './model/failures.js';
import { thisMachine } from './origins/machine.js';
import type { CachedVersion, Origins } from './origins/origins.js';
import type { CacheSource } from './origins/source.js';
import { type DownloadClaim, DownloadClaims } from './peers/download-claims.js';
import type { PeerClient, PeerOffer } from './peers/peer-client.js';

/** How many files one service writes at once. */
export const PARALLEL_DOWNLOADS = 32;
/** The pause before peers are asked again about a file that another node has claimed. */
const ASK_RETRY_MS = 20;

export interface FetchRequest extends DownloadOptions {
  readonly source: CacheSource;
  readonly peers: PeerClient;
}

/** Fetches files into a service's cache directory, from peers or from origins. */
export class Fetcher {
  readonly counts = { originFetches: 0, peerFetches: 0 };
  readonly claims = new DownloadClaims();
  /** Only transfers hold a permit. If a node held one while it waited for a peer's download, two could deadlock. */
  private readonly transfers = new Semaphore(PARALLEL_DOWNLOADS);

  constructor(
    private readonly directory: CacheDirectory,
    private readonly origins: Origins,
    private readonly log: Log,
  ) {}

  /** Tries peers first. Each failed copy excludes a peer, so the loop ends at the origin at the latest. */
  async fromAnywhere(request: FetchRequest): Promise<EntryLease> {
    for (;;) {
      const found = await this.claims.during(downloadIdOf(request.source), 'asking', async (claim) => {
        return (await this.awaitOfferOrClaim(request, claim)) ?? this.download(request);
      });
      const lease = 'from' in found ? await this.copy(request, found) : found;
      if (lease) return lease;
    }
  }

  /** Copies the file from a peer that has it now. It does not wait for a download in progress. */
  async fromPeers(request: FetchRequest): Promise<EntryLease | undefined> {
    for (;;) {
      const offer = await request.peers.ask(request.source.version, null);
      if (typeof offer === 'string') return undefined;
      const lease = await this.copy(request, offer);
      if (lease) return lease;
    }
  }

  /** Revalidates the file at its origin. The old copy is not leased meanwhile, so it can be evicted for the new one. */
  fromOrigin(request: FetchRequest): Promise<EntryLease> {
    const { key } = request.source;
    const old = this.directory.find(key);
    const confirm = async (): Promise<EntryLease> =>
      old && this.directory.find(key) === old
        ? this.directory.lease(old)
        : this.origins.download(request, this.receiver(request, 'originFetches'));
    return this.claims.during(downloadIdOf(request.source), 'downloading', () =>
      this.download(request, old && { validator: old.validator, confirm }),
    );
  }

  /** Asks peers until one offers the file, or returns undefined once this node has won the claim to download it. */
  private async awaitOfferOrClaim(
    { source, peers, signal }: FetchRequest,
    claim: DownloadClaim,
  ): Promise<PeerOffer | undefined> {
    for (;;) {
      const answer = await peers.ask(source.version, downloadIdOf(source));
      if (typeof answer === 'object') return answer;
      if (answer === 'none' && claim.state === 'asking') break;
      await sleep(ASK_RETRY_MS, undefined, { signal });
      claim.state = 'asking';
    }
    claim.state = 'downloading';
    return undefined;
  }

  private download(request: FetchRequest, known?: CachedVersion): Promise<EntryLease> {
    const receive = this.receiver(request, 'originFetches');
    return this.transfers.run(() => this.origins.download(request, receive, known), request.signal);
  }

  /** Copies the file from the peer that offered it. Returns undefined if that peer failed. */
  private async copy(request: FetchRequest, offer: PeerOffer): Promise<EntryLease | undefined> {
    const { source, peers, signal } = request;
    try {
      return await this.transfers.run(() => this.receiver(request, 'peerFetches')(peers.read(offer)), signal);
    } catch (error) {
      if (error instanceof StorageError || signal.aborted) throw error;
      this.log.warn(`A copy of ${source.shown} from ${offer.from} failed: ${printable(messageOf(error))}`);
      peers.exclude(offer.from);
      if (error instanceof CorruptDownload) await peers.forget(null, [offer.from]);
      return undefined;
    }
  }

  private receiver(request: FetchRequest, counter: keyof Fetcher['counts']): Receiver {
    return async (incoming) => {
      const lease = await this.directory.store(request.source, incoming, request);
      this.counts[counter]++;
      return lease;
    };
  }
}

/** Identifies a download. Two nodes compute the same ID only if either could use the other's download. */
function downloadIdOf({ key, version, isLocal }: CacheSource): string {
  return digestOf([key, version, isLocal && thisMachine()].join());
}
