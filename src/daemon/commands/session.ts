import type { Socket } from 'node:net';
import type { Eventually } from '../../base/async.js';
import { badRequest, codeOf, MemCloudError } from '../../base/errors.js';
import { KeyedLock } from '../../base/keyed-lock.js';
import { LargeValue } from '../../pool/large/large-value.js';
import { parseRequest, type Request } from '../../protocol/commands.js';
import { lockKeyOf, type Ref } from '../../protocol/ref.js';
import type { Reply } from '../../protocol/replies.js';
import type { ClientState } from '../clients/client-state.js';
import { ClientConnection, reportable, type SharedState } from '../clients/connection.js';
import { MAX_BYTES_BEFORE_AUTH } from '../clients/limits.js';
import type { AnyHandlers } from '../handlers/handler.js';
import { type Encoding, ITEMS_PER_PIECE } from './encodings.js';

interface PendingRequest {
  readonly request: Request;
  readonly rid: Reply['rid'];
  readonly bytes: number;
}

/** A connection that speaks the command table. It parses, orders (see `Order`) and executes each request. */
export class Session extends ClientConnection<Buffer> {
  private readonly locks = new KeyedLock<number>();

  constructor(
    socket: Socket,
    client: ClientState,
    shared: SharedState,
    private readonly handlers: AnyHandlers,
    private readonly encoding: Encoding,
  ) {
    super(socket, client, shared, encoding.splitter(MAX_BYTES_BEFORE_AUTH), encoding.terminator);
  }

  protected take(bytes: Buffer): void {
    const pending = this.parse(bytes);
    if (pending?.request.order === 'barrier' && this.inFlight > 0) this.waiting = () => this.start(pending);
    else if (pending) this.start(pending);
  }

  protected reportProtocolError(error: unknown): void {
    const lacksToken = !this.client.isAuthorized && codeOf(error) === 'TOO_LARGE';
    void this.fail(lacksToken ? tokenNeeded() : error, undefined);
  }

  private parse(bytes: Buffer): PendingRequest | undefined {
    let rid: Reply['rid'];
    try {
      const decoded = this.encoding.decode(bytes);
      if (decoded === undefined) return undefined;
      if (typeof decoded !== 'object' || decoded === null)
        throw badRequest('A request must be a map with a "cmd".');
      const message = decoded as Record<string, unknown>;
      if (typeof message.rid === 'number' || typeof message.rid === 'bigint') rid = message.rid;
      else if (message.rid != null) throw badRequest('"rid" must be a number.');
      if (!this.client.isAuthorized && message.cmd !== 'Auth') throw tokenNeeded();
      return { request: parseRequest(this.encoding.unwrap?.(message) ?? message), rid, bytes: bytes.length };
    } catch (error) {
      void this.fail(error, rid);
      return undefined;
    }
  }

  private start(pending: PendingRequest): void {
    const { order, args } = pending.request;
    const ref = order === 'read' || order === 'write' ? this.refOf(args) : undefined;
    const done = ref
      ? this.locks.run(lockKeyOf(ref), order === 'read' ? 'shared' : 'exclusive', () => this.execute(pending))
      : this.execute(pending);
    if (!(done instanceof Promise)) return;

    // A client matches replies without a `rid` by their order, so such a request must finish before the next starts.
    const runsAlone = (this.isRunningAlone = order === 'barrier' || pending.rid === undefined);
    this.count(pending, 1);
    const finish = (): void => {
      this.count(pending, -1);
      if (runsAlone) this.isRunningAlone = false;
      this.pumpSoon();
    };
    done.then(finish, finish);
  }

  private count({ request, bytes }: PendingRequest, change: 1 | -1): void {
    if (request.order === 'long') {
      this.longInFlight += change; // Its bytes count against the queue that it waits in.
      return;
    }
    this.inFlight += change;
    this.bytesInFlight += change * bytes;
  }

  /** The reply is written in the same tick as it is produced, because its bytes may be borrowed from the store. */
  private execute({ request, rid }: PendingRequest): Eventually<void> {
    try {
      const reply = this.handlers[request.name](request.args as never, this.client);
      if (!(reply instanceof Promise)) return this.reply(reply, rid);
      return reply.then(
        (made) => this.reply(made, rid),
        (error: unknown) => this.fail(error, rid),
      );
    } catch (error) {
      return this.fail(error, rid);
    }
  }

  private reply(reply: Reply | LargeValue, rid: Reply['rid']): Eventually<void> {
    try {
      const written = this.write(reply, rid);
      if (written instanceof Promise) return written.catch((error: unknown) => this.fail(error, rid));
    } catch (error) {
      return this.fail(error, rid);
    }
  }

  private refOf(args: Request['args']): Ref | undefined {
    const ref = (args.key ?? args.id) as Ref | undefined;
    return ref ?? this.client.streams.find(args.stream_id as number)?.key;
  }

  private fail(error: unknown, rid: Reply['rid']): Eventually<void> {
    if (!this.client.isAuthorized) this.stopReading();
    const { message, code } = reportable(error, this.shared.log);
    return this.write({ res: 'Error', msg: message, code }, rid);
  }

  private write(reply: Reply | LargeValue, rid: Reply['rid']): Eventually<void> {
    const { encoding, output } = this;
    if (reply instanceof LargeValue)
      return output.stream(encoding.streamValue(reply, rid)).finally(() => reply.close());
    if (reply.res === 'List' && reply.items.length > ITEMS_PER_PIECE)
      return output.stream(encoding.streamList(reply.items, rid));
    if (rid !== undefined) reply.rid = rid;
    if (!output.isStreaming) return encoding.write(output.writeBuffer, reply);
    const kept = reply.res === 'Loaded' ? { ...reply, data: new Uint8Array(reply.data) } : reply;
    return output.enqueue(() => encoding.write(output.writeBuffer, kept));
  }
}

function tokenNeeded(): MemCloudError {
  return new MemCloudError(
    'UNAUTHORIZED',
    'Send {"cmd":"Auth","token":…} first, with the token in $MEMCLOUD_HOME/token.',
  );
}
