/**
 * Typed calls between members. The pool, memrun and the metrics each declare theirs as an interface, whose methods
 * take the arguments and return the result as they cross the link, and give that interface to an `Rpc`.
 */
import type { Eventually } from '../../base/async.js';
import { asError, MemCloudError, unavailable } from '../../base/errors.js';
import type { Capability } from './capabilities.js';
import type { CallHandler } from './dispatcher.js';
import type { PeerCallOptions, ChannelName, Network } from './network.js';

type CallTable<Calls> = Record<keyof Calls, (args: never) => unknown>;

export type CallHandlers<Calls extends CallTable<Calls>> = {
  [M in keyof Calls]: (args: Parameters<Calls[M]>[0], from: string) => Eventually<ReturnType<Calls[M]>>;
};

export interface MethodOptions extends PeerCallOptions {
  /** The method's name on the wire, if that differs from its name in the code. */
  readonly wireName?: string;
  /** A call to a member that lacks this capability fails without being sent. Callers that can fall back check first. */
  readonly needs?: Capability;
  /** If set, a guest that makes the call is refused with this message. */
  readonly deniedToGuests?: string;
}

/** The methods whose options differ from the defaults. */
export type MethodTable<Calls> = Partial<Record<keyof Calls, MethodOptions>>;

export class Rpc<Calls extends CallTable<Calls>> {
  readonly self: string;
  private readonly wireNames = new Map<string, string>();

  /** @param prefix Precedes each method's name on the wire. */
  constructor(
    readonly network: Network,
    private readonly prefix: string,
    private readonly methods: MethodTable<Calls>,
  ) {
    this.self = network.self.id;
  }

  /** Call it before the first link opens. */
  serve(handlers: CallHandlers<Calls>): void {
    for (const [method, handler] of Object.entries<CallHandler>(handlers)) {
      const { deniedToGuests: denial, budget }: MethodOptions = this.methods[method as keyof Calls] ?? {};
      this.network.dispatcher.register(
        this.wireNameOf(method),
        denial ? this.denyGuests(handler, denial) : handler,
        budget,
      );
    }
  }

  /** Whether a reachable member has the capability that a method needs. */
  supports(member: string, method: keyof Calls): boolean {
    const needs = this.methods[method]?.needs;
    return needs === undefined || this.network.member(member)?.capabilities.has(needs) === true;
  }

  /** Calls any member, this node included. `channel` overrides the method's own. */
  call<M extends keyof Calls & string>(
    to: string,
    method: M,
    args: Parameters<Calls[M]>[0],
    channel?: ChannelName,
  ): Promise<ReturnType<Calls[M]>> {
    // An async function would add a promise, and two microtasks, to every call.
    try {
      return Promise.resolve(this.callNow(to, method, args, channel && { ...this.methods[method], channel }));
    } catch (error) {
      return Promise.reject(asError(error));
    }
  }

  /** Like `call`, but a call to this node returns or throws synchronously if its handler does. */
  callNow<M extends keyof Calls & string>(
    to: string,
    method: M,
    args: Parameters<Calls[M]>[0],
    options: PeerCallOptions | undefined = this.methods[method],
  ): Eventually<ReturnType<Calls[M]>> {
    type Result = Eventually<ReturnType<Calls[M]>>;
    const { network } = this;
    const name = this.wireNameOf(method);
    if (to === this.self) return network.dispatcher.dispatch(to, name, args) as Result;
    // The network itself reports a member that is unreachable.
    if (this.supports(to, method) || !network.member(to))
      return network.call(to, name, args, options) as Result;
    const message = `${network.nameOf(to)} runs a release that lacks ${String(this.methods[method]?.needs)}.`;
    return Promise.reject(unavailable(`${message} Upgrade MemCloud there.`));
  }

  private wireNameOf(method: string): string {
    let name = this.wireNames.get(method);
    if (name === undefined) {
      name = this.prefix + (this.methods[method as keyof Calls]?.wireName ?? method);
      this.wireNames.set(method, name);
    }
    return name;
  }

  private denyGuests(handler: CallHandler, message: string): CallHandler {
    return (args, from) => {
      if (from !== this.self && this.network.isGuest(from)) throw new MemCloudError('UNAUTHORIZED', message);
      return handler(args, from);
    };
  }
}
