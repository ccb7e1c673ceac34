import { once } from 'node:events';
import { connect, type OnReadOpts, type Socket } from 'node:net';
import { badRequest, codeOf, MemCloudError, messageOf, unavailable } from '../base/errors.js';
import { MiB, SECOND } from '../base/units.js';
import { readTextFile } from '../platform/files.js';
import { meansNobodyListens, withSocketPath } from '../platform/sockets.js';
import { findStateFolder } from '../platform/state-folder.js';

export const DEFAULT_TIMEOUT_MS = 30 * SECOND;
const DEFAULT_NEAR_CACHE_BYTES = 32 * MiB;

export interface ClientOptions {
  /** The node's socket. Default: `$MEMCLOUD_SOCKET`, or `memcloud.sock` in `$MEMCLOUD_HOME`. */
  socket?: string | undefined;
  /** The node's `--rpc-port`, in place of a socket. */
  port?: number | undefined;
  /** The token to send with `port`. Default: the one in `$MEMCLOUD_HOME/token`. */
  token?: string | undefined;
  /** How long one call may take, and each step of a stream. Default: 30 s. `Infinity` for no limit. */
  timeoutMs?: number | undefined;
  /** For `MemCloud` only: how many bytes `get` may cache in this process, or `false` for none. Default: 32 MiB. */
  nearCache?: number | boolean | undefined;
}

/** For `MemRun` only: a node's HTTP API, which may be another machine's through a forwarded port. */
export interface ApiOptions extends Pick<ClientOptions, 'timeoutMs'> {
  /** The API's URL, such as `http://127.0.0.1:7070`. */
  url: string;
  /** The node's token. It is required unless the URL ends in `#token=…`. */
  token?: string | undefined;
}

export function checkedTimeout(timeoutMs: number): number {
  if (timeoutMs > 0) return timeoutMs;
  throw badRequest('`timeoutMs` must be more than 0. Use Infinity for no limit.');
}

function optionsOf(target: string | number | ClientOptions): ClientOptions {
  if (typeof target === 'string') return { socket: target };
  return typeof target === 'number' ? { port: target } : target;
}

/** The size of a client's near cache, which is 0 if it is off. */
export function nearCacheBytesOf(target: string | number | ClientOptions): number {
  const { nearCache = true } = optionsOf(target);
  if (typeof nearCache === 'boolean') return nearCache ? DEFAULT_NEAR_CACHE_BYTES : 0;
  if (Number.isSafeInteger(nearCache) && nearCache >= 0) return nearCache;
  throw badRequest(
    '`nearCache` must be a whole number of bytes, such as 64 * 1024 * 1024, or false for none.',
  );
}

/** Where a client finds its node. */
export class Endpoint {
  readonly timeoutMs: number;
  private readonly home;
  private readonly options: ClientOptions;

  constructor(target: string | number | ClientOptions, defaultTimeoutMs = DEFAULT_TIMEOUT_MS) {
    const options = optionsOf(target);
    const { socket, port, timeoutMs = defaultTimeoutMs } = (this.options = options);
    if (socket !== undefined && port !== undefined) throw badRequest('Give either `socket` or `port`.');
    if (port !== undefined && !(Number.isInteger(port) && port > 0 && port < 65_536)) {
      throw badRequest('`port` must be a whole number from 1 to 65535.');
    }
    if ('url' in options && options.url !== undefined)
      throw badRequest('Only MemRun takes a `url`. Give `socket` or `port`.');
    this.timeoutMs = checkedTimeout(timeoutMs);
    this.home = findStateFolder(socket);
  }

  /** The token to send first, if this endpoint needs one. */
  token(): string | undefined {
    const { port, token } = this.options;
    return port === undefined ? undefined : (token ?? readTextFile(this.home.token) ?? '');
  }

  async open(onread: OnReadOpts): Promise<Socket> {
    const { port } = this.options;
    const connected = async (socket: Socket): Promise<Socket> => (await once(socket, 'connect'), socket);
    try {
      if (port !== undefined)
        return await connected(connect({ port, host: '127.0.0.1', noDelay: true, onread }));
      return await withSocketPath(this.home.socket, (path) => connected(connect({ path, onread })));
    } catch (cause) {
      throw this.explain(cause);
    }
  }

  private explain(cause: unknown): MemCloudError {
    const { port } = this.options;
    const where = port === undefined ? this.home.socket : `port ${port}`;
    if (meansNobodyListens(cause)) {
      const flags = port === undefined ? '' : ` --rpc-port ${port}`;
      const message = `No MemCloud node is running at ${where}.\nStart one with \`memcli node start${flags}\`.`;
      return new MemCloudError('NOT_RUNNING', message, { cause });
    }
    if (codeOf(cause) === 'EACCES') {
      const message = `${where} belongs to another user. Start a node of your own, or use that node's --rpc-port.`;
      return new MemCloudError('UNAUTHORIZED', message, { cause });
    }
    if (codeOf(cause) === 'EAGAIN')
      return new MemCloudError('OVERLOADED', `The node at ${where} is not accepting connections.`, { cause });
    const message = `The node at ${where} cannot be reached: ${messageOf(cause)}.`;
    return unavailable(message, { cause });
  }
}
