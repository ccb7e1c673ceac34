import { badRequest, notFound } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Pool } from '../../pool/pool.js';
import type { PagedProcess } from '../../protocol/reports.js';
import type { ClientState } from '../clients/client-state.js';
import { Journal } from './journal.js';
import { Pager } from './pager.js';
import { Swap } from './swap.js';
import { Window } from './window.js';

interface PagerOptions {
  readonly copies: number;
  /** The pager whose pages the new one starts out sharing. */
  readonly parentId: number | undefined;
  /** The size of the window that the process asks for, if any. */
  readonly slots: number | undefined;
}

/** The processes that page through this node. Each has one connection, and its pages are freed when that closes. */
export class Pagers {
  private readonly swap: Swap;
  private readonly byId = new Map<number, Pager>();
  private readonly byClient = new WeakMap<ClientState, Pager>();
  private lastId = 0;

  constructor(pool: Pool, journalPath: string, log: Log) {
    this.swap = new Swap(pool, new Journal(journalPath, log), log);
  }

  start(): void {
    void this.swap.freeLeftovers();
  }

  /** Returns the pager's ID, which a forked child sends as `parent_id` to share its pages. */
  open(client: ClientState, { copies, parentId, slots }: PagerOptions): number {
    if (this.byClient.has(client)) throw badRequest('This connection has sent PagerOpen already.');
    const parent = parentId === undefined ? undefined : this.byId.get(parentId);
    if (parentId !== undefined && !parent)
      throw notFound('The node no longer has the pages of the parent process.');
    const window = slots === undefined ? undefined : Window.create(slots);
    const [id, pager] = [++this.lastId, new Pager(this.swap, copies, window, parent)];
    this.byId.set(id, pager);
    this.byClient.set(client, pager);
    client.onClose = () => {
      this.byId.delete(id);
      void pager.close().then(() => {
        if (this.byId.size === 0) this.swap.buffers.clear();
      });
    };
    return id;
  }

  of(client: ClientState): Pager {
    const pager = this.byClient.get(client);
    if (!pager) throw badRequest('Send PagerOpen on this connection first.');
    return pager;
  }

  /** Frees all pages before the node leaves its pool, while it still can. A process that then needs one exits. */
  async discardPages(): Promise<void> {
    await Promise.all([...this.byId.values()].map((pager) => pager.close()));
  }

  get pageCount(): number {
    return [...this.byId.values()].reduce((sum, { pageCount }) => sum + pageCount, 0);
  }

  processes(): PagedProcess[] {
    return [...this.byId.values()].flatMap(({ report, pooledBytes }) =>
      report?.regions ? [{ ...report, pooledBytes }] : [],
    );
  }
}
