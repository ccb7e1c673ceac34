import { settledWithin } from '../../../base/async.js';
import { type Network, REPORT_TIMEOUT_MS } from '../../../p2p/rpc/network.js';
import { Rpc } from '../../../p2p/rpc/rpc.js';
import { RUN_METHODS, type RunCalls } from './calls.js';

/** The RPC client and server for memrun. A call may also be addressed to this node itself. */
export class Peers extends Rpc<RunCalls> {
  constructor(network: Network) {
    super(network, 'run.', RUN_METHODS);
  }

  others(): string[] {
    return this.network.peers().map(({ id }) => id);
  }

  get isGuest(): boolean {
    return this.network.isGuest(this.self);
  }

  /** Asks several members at once, and returns the answers that came within REPORT_TIMEOUT_MS. */
  async gather<T>(members: readonly string[], ask: (member: string) => Promise<T>): Promise<Map<string, T>> {
    const answers = new Map<string, T>();
    const calls = members.map(async (member) => answers.set(member, await ask(member)));
    await settledWithin(calls, REPORT_TIMEOUT_MS);
    return new Map(answers);
  }

  /** The names of the members that gave no answer to `gather`. */
  namesMissingFrom(answers: ReadonlyMap<string, unknown>): string[] {
    return this.network.listed().flatMap((id) => (answers.has(id) ? [] : this.network.nameOf(id)));
  }
}
