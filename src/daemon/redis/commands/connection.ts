import { parseInteger } from '../../../base/int64.js';
import { asBuffer } from '../../../base/text.js';
import { KiB } from '../../../base/units.js';
import { isToken } from '../../clients/token.js';
import type { Caller, RedisArgs, RedisCommands } from '../execution/command.js';
import { OK, RedisError, type RedisReply, SimpleString } from '../resp/replies.js';
import { arityError, integerOf, optionOf, SYNTAX_ERROR, textOf } from '../resp/words.js';
import { REDIS_VERSION } from './server.js';
import { container } from './subcommands.js';

const MAX_CLIENT_NAME_BYTES = 1 * KiB;

const PONG = new SimpleString('PONG');
const NO_SUCH_DATABASE = new RedisError('ERR DB index is out of range. MemCloud has only database 0.');

/** The password is the node's token. The user `cache` writes in cache mode, like a client of the cache socket. */
function authenticate({ client, deps }: Caller, user: string, password: Uint8Array): void {
  if (!['default', 'cache'].includes(user) || !isToken(asBuffer(password).toString(), deps.token)) {
    throw new RedisError(
      'WRONGPASS invalid username-password pair. The password is the token in $MEMCLOUD_HOME/token, and the user is default or cache.',
    );
  }
  client.isAuthorized = true;
  if (user === 'cache') client.mode = 'cache';
}

function setName(caller: Caller, name: Uint8Array): RedisReply {
  if (name.some((byte) => byte < 0x21 || byte > 0x7e))
    throw new RedisError('ERR Client names cannot contain spaces, newlines or special characters.');
  if (name.length > MAX_CLIENT_NAME_BYTES)
    throw new RedisError(`ERR a client's name may hold ${MAX_CLIENT_NAME_BYTES} bytes`);
  caller.name = asBuffer(name).toString() || null;
  return OK;
}

function hello(caller: Caller, args: RedisArgs): RedisReply {
  const protocol = args.length > 1 ? parseInteger(args[1]) : BigInt(caller.protocol);
  if (protocol === undefined) throw new RedisError('ERR Protocol version is not an integer or out of range');
  if (protocol !== 2n && protocol !== 3n) throw new RedisError('NOPROTO unsupported protocol version');
  for (let at = 2; at < args.length;) {
    const [option, first, second] = args.slice(at, at + 3) as [Uint8Array, Uint8Array?, Uint8Array?];
    if (optionOf(option) === 'auth' && first && second) authenticate(caller, textOf(first), second);
    else if (optionOf(option) === 'setname' && first) setName(caller, first);
    else throw new RedisError(`ERR Syntax error in HELLO option '${textOf(option)}'`);
    at += optionOf(option) === 'auth' ? 3 : 2;
  }
  if (!caller.client.isAuthorized)
    throw new RedisError('NOAUTH Send HELLO 3 AUTH default TOKEN, with the token in $MEMCLOUD_HOME/token.');
  caller.protocol = protocol === 3n ? 3 : 2;
  const { id, protocol: proto } = caller;
  const greeting = { server: 'memcloud', version: REDIS_VERSION, proto, id, mode: 'standalone' };
  return new Map<string, RedisReply>(Object.entries({ ...greeting, role: 'master', modules: [] }));
}

const describeClient = ({ id, name, protocol }: Caller): string =>
  `id=${id} name=${name ?? ''} db=0 resp=${protocol}\n`;

export const CONNECTION_COMMANDS: RedisCommands = {
  // HELLO is a barrier because earlier replies must be written in the earlier protocol version.
  hello: { arity: -1, needsNoAuth: true, isBarrier: true, run: hello },
  auth: {
    arity: -2,
    needsNoAuth: true,
    isBarrier: true,
    run(caller, args) {
      if (args.length > 3) throw SYNTAX_ERROR;
      if (args.length === 2) authenticate(caller, 'default', args[1]);
      else authenticate(caller, textOf(args[1]), args[2]);
      return OK;
    },
  },
  ping: {
    arity: -1,
    run: (_, args) => (args.length > 2 ? arityError('ping') : args.length === 2 ? args[1] : PONG),
  },
  echo: { arity: 2, run: (_, [, text]) => text },
  quit: { arity: -1, needsNoAuth: true, isNeverQueued: true, run: (caller) => (caller.quit(), OK) },
  select: { arity: 2, run: (_, [, index]) => (integerOf(index) === 0n ? OK : NO_SUCH_DATABASE) },
  client: container('client', {
    id: { arity: 2, run: ({ id }) => id },
    getname: { arity: 2, run: ({ name }) => name },
    setname: { arity: 3, run: (caller, [, , name]) => setName(caller, name) },
    // Client libraries send their name and version with SETINFO. The node does not use them.
    setinfo: { arity: 4, run: () => OK },
    info: { arity: 2, run: describeClient },
  }),
};
