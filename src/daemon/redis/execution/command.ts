/** How a Redis command is declared, and what it works with. */
import type { Eventually } from '../../../base/async.js';
import type { ClientState } from '../../clients/client-state.js';
import type { HandlerDeps } from '../../handlers/handler.js';
import type { Protocol, RedisError, RedisResult } from '../resp/replies.js';
import type { Words } from '../resp/requests.js';
import type { Keyspace } from './keyspace.js';
import type { Transaction } from './transaction.js';

/** One connection's state. */
export interface Caller {
  readonly id: number;
  readonly deps: HandlerDeps;
  readonly client: ClientState;
  readonly keys: Keyspace;
  readonly commands: ReadonlyMap<string, RedisCommand | Container>;
  protocol: Protocol;
  name: string | null;
  transaction: Transaction | undefined;
  /** Runs work, and turns its failure into a reply. */
  attempt<T>(work: () => Eventually<T>): Eventually<T | RedisError>;
  /** Ends the connection after this command's reply. */
  quit(): void;
}

/** A command's words, starting with its name. The command's arity determines which of the others are present. */
export type RedisArgs = readonly [Uint8Array, Uint8Array, Uint8Array, Uint8Array, ...Words];

export type KeyAccess = 'readonly' | 'write';

export interface RedisCommand {
  /** The number of words, including the name. As in Redis, -N means at least N. */
  readonly arity: number;
  readonly access?: KeyAccess;
  /** The positions of the keys: the first, the last (-1 for the last word) and the step between them. */
  readonly keys?: readonly [number, number, number];
  /** A barrier starts after all earlier commands have finished, and later commands wait for it. */
  readonly isBarrier?: boolean;
  readonly needsNoAuth?: boolean;
  /** Whether the command runs immediately inside MULTI instead of being queued. */
  readonly isNeverQueued?: boolean;
  run(caller: Caller, args: RedisArgs): RedisResult;
}

/** A command with subcommands, such as CLIENT. */
export interface Container extends Pick<RedisCommand, 'arity' | 'access' | 'keys'> {
  choose(args: RedisArgs): RedisCommand | RedisError;
}

export type RedisCommands = Record<string, RedisCommand | Container>;

export function onKey(access: KeyAccess, arity: number, run: RedisCommand['run']): RedisCommand {
  return { arity, access, keys: [1, 1, 1], run };
}

export function matchesArity({ length }: RedisArgs, arity: number): boolean {
  return arity < 0 ? length >= -arity : length === arity;
}
