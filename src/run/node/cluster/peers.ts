import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../../base/async.js';
import { badRequest, MemCloudError } from '../../../base/errors.js';
import {
  type ChannelName,
  type Network,
  type NetworkListener,
  REPORT_TIMEOUT_MS,
} from '../../../p2p/rpc/network.js';
import type { Answer, Answers, Args, Method } from './calls.js';

const SCOPE = 'run';
const BULK_METHODS = new Set<Method>(['readParcel', 'bundle', 'logs']);
/** These last as long as a handler or a download does. */
const PATIENT_METHODS = new Set<Method>(['invoke', 'cache']);
const FOR_FULL_MEMBERS = new Set<string>([
  'offer',
  'record',
  'bundle',
  'start',
  'retire',
  'cache',
  'hotUrls',
] satisfies Method[]);

/** memrun's calls to members, this node among them. */
export class Peers {
  readonly self: string;
  private answers = new Map<string, (args: never, from: string) => unknown>();

  constructor(readonly network: Network) {
    this.self = network.self.id;
  }

  /** The other nodes in reach. */
  others(): string[] {
    return this.network.peers().map(({ id }) => id);
  }

  serve(answers: Answers<Method>, links: Omit<NetworkListener, 'answer'>): void {
    this.answers = new Map(Object.entries(answers));
    const answer: NetworkListener['answer'] = (from, method, args) =>
      this.answer(from, method.slice(SCOPE.length + 1), args);
    this.network.listen({ ...links, answer }, SCOPE);
  }

  async call<M extends Method>(
    to: string,
    method: M,
    args: Args<M>,
    channel: ChannelName = BULK_METHODS.has(method) ? 'bulk' : 'control',
  ): Promise<Answer<M>> {
    if (to === this.self) return this.answer(to, method, args) as Answer<M>;
    const patience = PATIENT_METHODS.has(method) ? 'patient' : 'timed';
    return (await this.network.call(to, channel, `${SCOPE}.${method}`, args, patience)) as Answer<M>;
  }

  /** The answers of those members that give one promptly. */
  async gather<T>(members: readonly string[], ask: (member: string) => Promise<T>): Promise<Map<string, T>> {
    const answers = new Map<string, T>();
    const answered = new AbortController();
    await Promise.race([
      Promise.allSettled(members.map(async (member) => answers.set(member, await ask(member)))),
      sleep(REPORT_TIMEOUT_MS, undefined, answered).catch(ignore),
    ]);
    answered.abort();
    return new Map(answers);
  }

  private answer(from: string, method: string, args: unknown): unknown {
    const { network } = this;
    const answer = this.answers.get(method);
    if (!answer) throw badRequest(`${network.self.name} does not know this call. Upgrade MemCloud there.`);
    if (from !== this.self && FOR_FULL_MEMBERS.has(method) && network.isGuest(from))
      throw new MemCloudError('UNAUTHORIZED', 'A guest can invoke services, and cannot change them.');
    return answer(args as never, from);
  }
}
