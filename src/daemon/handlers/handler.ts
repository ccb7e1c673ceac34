import type { Deferred, Eventually } from '../../base/async.js';
import type { Administration } from '../../p2p/administration.js';
import type { Mesh } from '../../p2p/mesh.js';
import type { Pairing } from '../../p2p/pairing.js';
import type { LargeValue } from '../../pool/large/large-value.js';
import type { Pool } from '../../pool/pool.js';
import type { ArgumentsOf, CommandName, ReplyOf } from '../../protocol/commands.js';
import type { Reply } from '../../protocol/replies.js';
import type { NodeInfo } from '../../protocol/reports.js';
import type { Runtime } from '../../run/node/runtime.js';
import type { Store } from '../../store/store.js';
import type { ClientState } from '../clients/client-state.js';
import type { Settings } from '../config/settings.js';
import type { Activity } from '../metrics/activity.js';
import type { ReportExchange } from '../metrics/report-exchange.js';
import type { NearCachePublisher } from '../near-cache/publisher.js';
import type { Pagers } from '../paging/pagers.js';

/** The parts of the node that command handlers use. `Daemon` implements it. */
export interface HandlerDeps {
  readonly settings: Settings;
  readonly store: Store;
  readonly pool: Pool;
  readonly runtime: Runtime;
  readonly pagers: Pagers;
  readonly nearCaches: NearCachePublisher;
  readonly mesh: Mesh;
  readonly pairing: Pairing;
  readonly administration: Administration;
  readonly activity: Activity;
  readonly reports: ReportExchange;
  readonly token: string;
  readonly stopRequested: Deferred<void>;
  info(): NodeInfo;
  openHttp(): Promise<{ readonly url: string; linkForBrowser(): string }>;
}

/** A handler may return a `LargeValue`, which the dialect streams to the client as a `Loaded` reply. */
type HandlerReply<C extends CommandName> = ReplyOf<C> | (C extends 'Get' | 'Load' ? LargeValue : never);

/** One handler for each row of the command table. A missing handler is a compile error. */
export type Handlers = {
  [C in CommandName]: (args: ArgumentsOf<C>, client: ClientState) => Eventually<HandlerReply<C>>;
};

type AnyHandler = (args: never, client: ClientState) => Eventually<Reply | LargeValue>;
export type AnyHandlers = Record<CommandName, AnyHandler>;

export function success(): { res: 'Success' } {
  return { res: 'Success' };
}
