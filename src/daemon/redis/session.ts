import type { Socket } from 'node:net';
import type { Eventually } from '../../base/async.js';
import { LargeValue } from '../../pool/large/large-value.js';
import type { ClientState } from '../clients/client-state.js';
import { ClientConnection, reportable, type SharedState } from '../clients/connection.js';
import { MAX_BYTES_BEFORE_AUTH } from '../clients/limits.js';
import type { HandlerDeps } from '../handlers/handler.js';
import { COMMANDS, findCommand } from './commands/table.js';
import { REDIS_KEYS_AT_ONCE } from './execution/batches.js';
import type { Caller, RedisArgs, RedisCommand } from './execution/command.js';
import { Keyspace, owned } from './execution/keyspace.js';
import type { Transaction } from './execution/transaction.js';
import {
  Listing,
  piecesOf,
  type Protocol,
  RedisError,
  type RedisReply,
  type RedisResult,
  writeReply,
} from './resp/replies.js';
import { RequestSplitter, type Words } from './resp/requests.js';

const NO_AUTH = new RedisError(
  'NOAUTH Authentication required. Send AUTH with the token in $MEMCLOUD_HOME/token.',
);

let connections = 0;

/** A connection that speaks Redis's protocol. Commands on different keys overlap, and their replies keep their order. */
export class RedisSession extends ClientConnection<Words> implements Caller {
  readonly id = ++connections;
  readonly keys: Keyspace;
  readonly commands = COMMANDS;
  protocol: Protocol = 2;
  name: string | null = null;
  transaction: Transaction | undefined;
  /** Resolves once the last queued reply has been written. */
  private written: Promise<void> = Promise.resolve();

  constructor(
    socket: Socket,
    override readonly client: ClientState,
    shared: SharedState,
    readonly deps: HandlerDeps,
  ) {
    super(socket, client, shared, new RequestSplitter(MAX_BYTES_BEFORE_AUTH));
    this.keys = new Keyspace(deps, client);
  }

  quit(): void {
    this.stopReading();
  }

  attempt<T>(work: () => Eventually<T>): Eventually<T | RedisError> {
    try {
      const result = work();
      return result instanceof Promise ? result.catch((error: unknown) => this.replyFor(error)) : result;
    } catch (error) {
      return this.replyFor(error);
    }
  }

  protected take(words: Words): void {
    const { transaction } = this;
    const args = words as RedisArgs;
    const command = findCommand(args);
    if (command instanceof RedisError) {
      if (transaction) transaction.isAborted = true;
      this.answer(command);
    } else if (!this.client.isAuthorized && !command.needsNoAuth) {
      this.answer(NO_AUTH);
    } else if (transaction && !command.isNeverQueued) {
      this.answer(transaction.add(args, bytesIn(args), () => command.run(this, args)));
    } else {
      // A command that handles its keys in several batches is a barrier, or a later command could overtake it.
      const isBarrier = command.isBarrier === true || args.length > REDIS_KEYS_AT_ONCE;
      if (isBarrier && this.inFlight > 0) this.waiting = () => this.start(command, args, true);
      else this.start(command, args, isBarrier);
    }
  }

  protected reportProtocolError(error: unknown): void {
    this.answer(this.replyFor(error));
  }

  private start(command: RedisCommand, args: RedisArgs, isBarrier: boolean): void {
    const answer = this.attempt(() => command.run(this, args));
    if (answer instanceof Promise) this.answerInOrder(answer, bytesIn(args), isBarrier);
    else this.answer(answer);
  }

  private answer(reply: RedisReply | LargeValue): void {
    if (this.inFlight > 0 || isLong(reply)) this.answerInOrder(owned(reply), 0, false);
    else writeReply(this.output.writeBuffer, reply, this.protocol);
  }

  private answerInOrder(answer: RedisResult, bytes: number, runsAlone: boolean): void {
    this.inFlight++;
    this.bytesInFlight += bytes;
    this.isRunningAlone = runsAlone;
    this.written = this.written.then(async () => {
      const reply = await answer;
      // A failure is ignored here, because a reply that fails while it is streamed has closed the connection.
      if (isLong(reply)) await this.attempt(() => this.stream(reply));
      else writeReply(this.output.writeBuffer, reply, this.protocol);
      this.inFlight--;
      this.bytesInFlight -= bytes;
      if (runsAlone) this.isRunningAlone = false;
      this.pumpSoon();
    });
  }

  private stream(reply: LargeValue | Listing): Promise<void> {
    if (reply instanceof Listing) return this.output.stream(reply.pieces());
    return this.output.stream(piecesOf(reply)).finally(() => reply.close());
  }

  private replyFor(error: unknown): RedisError {
    return error instanceof RedisError ? error : RedisError.from(reportable(error, this.shared.log));
  }
}

function isLong(reply: RedisReply | LargeValue): reply is LargeValue | Listing {
  return reply instanceof LargeValue || reply instanceof Listing;
}

function bytesIn(words: Words): number {
  return words.reduce((sum, { length }) => sum + length, 0);
}
