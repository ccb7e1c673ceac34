import type { Socket } from 'node:net';
import { andThen, type Eventually, ignore } from '../protocol/async.js';
import { parseRequest, type Request } from '../protocol/commands.js';
import { asError, badRequest, codeOf, MemCloudError } from '../protocol/errors.js';
import type { Splitter } from '../protocol/frames.js';
import { Lanes } from '../protocol/lanes.js';
import * as limits from '../protocol/limits.js';
import type { Log } from '../protocol/log.js';
import { laneOf, type Ref } from '../protocol/ref.js';
import type { Reply } from '../protocol/replies.js';
import { ClientState } from './client-state.js';
import type { Dialect } from './dialects.js';
import type { AnyHandlers } from './handlers/handler.js';
import { ReplyWriter } from './reply-writer.js';
import { stayAwake } from './stay-awake.js';

/** A larger read is part of a stream, which needs the other core more than a quick wake-up. */
const SMALL_READ_BYTES = 32 * limits.KiB;

/** What all sessions share. */
export interface Service {
  readonly handlers: AnyHandlers;
  readonly log: Log;
  /** The bytes of requests that have arrived in part. */
  intakeBytes: number;
}

interface Job {
  readonly request: Request;
  readonly rid: Reply['rid'];
  readonly bytes: number;
}

/** Ends a connection, and reads on for a while: closing with unread input could discard the last reply. */
export function hangUp(socket: Socket): void {
  socket.end().resume();
  const timer = setTimeout(() => socket.destroy(), limits.LINGER_MS).unref();
  socket.once('close', () => clearTimeout(timer));
}

/** What a client is told of a failure. One that is not ours is logged, with its stack. */
export function reportable(error: unknown, log: Log): MemCloudError {
  if (error instanceof MemCloudError) return error;
  const { message, stack = message } = asError(error);
  log.warn(`A request failed unexpectedly: ${stack}`);
  return new MemCloudError('UNAVAILABLE', `${message} See \`memcli logs\`.`);
}

/**
 * One client's connection. It is read only as fast as its requests finish and its replies are taken, so a
 * client cannot make the daemon hold more than a few bounds' worth for it.
 */
export class Session {
  private readonly client: ClientState;
  private readonly splitter: Splitter;
  private readonly replies: ReplyWriter;
  private readonly lanes = new Lanes<number>();
  private inFlight = 0;
  private bytesInFlight = 0;
  private longInFlight = 0;
  private intakeBytes = 0;
  /** A barrier that waits for the requests before it. */
  private waiting: Job | undefined;
  /** Set while a barrier runs, or a request with no `rid`, whose reply must come before the next one's. */
  private isRunningAlone = false;
  private pumpIsDue = false;
  private input: 'open' | 'ended' | 'abandoned' = 'open';

  constructor(
    private readonly socket: Socket,
    private readonly dialect: Dialect,
    private readonly service: Service,
    isAuthorized: boolean,
  ) {
    this.client = new ClientState(isAuthorized);
    this.splitter = dialect.splitter(limits.MAX_BYTES_BEFORE_AUTH);
    this.replies = new ReplyWriter(socket, dialect);
    socket.on('data', (bytes) => this.receive(bytes));
    socket.on('drain', () => this.pump());
    socket.on('end', () => {
      if (dialect.terminator) this.splitter.push(dialect.terminator);
      if (this.input === 'open') this.input = 'ended';
      this.pump();
    });
    socket.on('close', () => {
      this.input = 'abandoned';
      this.countIntake(0);
      this.client.close();
    });
  }

  get isAuthorized(): boolean {
    return this.client.isAuthorized;
  }

  receive(bytes: Buffer): void {
    if (this.input === 'abandoned') return;
    this.splitter.push(bytes);
    this.pump();
    if (bytes.length < SMALL_READ_BYTES) stayAwake();
  }

  private get mayStart(): boolean {
    if (this.isRunningAlone || this.replies.isBusy) return false;
    if (this.longInFlight >= limits.MAX_LONG_REQUESTS) return false;
    if (this.waiting) return this.inFlight === 0;
    return (
      this.inFlight < limits.MAX_REQUESTS_IN_FLIGHT && this.bytesInFlight < limits.MAX_REQUEST_BYTES_IN_FLIGHT
    );
  }

  private pump(): void {
    let isStarved = false;
    try {
      while (this.input !== 'abandoned' && this.mayStart && !isStarved) isStarved = !this.startNext();
      if (this.input !== 'abandoned') this.countIntake(this.splitter.buffered);
      if (isStarved) this.checkPartialRequest();
    } catch (error) {
      this.abandon(error);
    }
    this.replies.flush();

    const isDone = this.input === 'abandoned' || (this.input === 'ended' && isStarved);
    if (isDone && this.inFlight + this.longInFlight === 0) this.finish();
    else if (isStarved) this.socket.resume();
    else this.socket.pause();
  }

  private finish(): void {
    if (!this.socket.writable) return;
    this.client.close();
    // A client that has sent all it had may take as long as it likes over the replies.
    if (this.input === 'ended') this.socket.end();
    else hangUp(this.socket);
  }

  /** Returns false if no whole request has arrived. */
  private startNext(): boolean {
    const { waiting } = this;
    if (waiting) {
      this.waiting = undefined;
      this.start(waiting);
      return true;
    }
    if (this.isAuthorized) this.splitter.maxBytes = limits.MAX_MESSAGE_BYTES;
    const bytes = this.splitter.next();
    const job = bytes && this.parse(bytes);
    if (job?.request.order === 'barrier' && this.inFlight > 0) this.waiting = job;
    else if (job) this.start(job);
    return bytes !== undefined;
  }

  private checkPartialRequest(): void {
    if (this.input === 'ended' && this.splitter.buffered > 0)
      throw badRequest('The connection ended within a message.');
    if (
      this.service.intakeBytes > limits.MAX_INTAKE_BYTES &&
      this.intakeBytes > limits.MAX_REQUEST_BYTES_IN_FLIGHT
    ) {
      throw new MemCloudError(
        'OVERLOADED',
        'Too many large messages are arriving at once. Send the value as a stream.',
      );
    }
  }

  private parse(bytes: Buffer): Job | undefined {
    let rid: Reply['rid'];
    try {
      const decoded = this.dialect.decode(bytes);
      if (decoded === undefined) return undefined;
      if (typeof decoded !== 'object' || decoded === null)
        throw badRequest('A request must be a map with a "cmd".');
      const message = decoded as Record<string, unknown>;
      if (typeof message.rid === 'number' || typeof message.rid === 'bigint') rid = message.rid;
      else if (message.rid != null) throw badRequest('"rid" must be a number.');
      if (!this.isAuthorized && message.cmd !== 'Auth') throw tokenNeeded();
      return { request: parseRequest(this.dialect.unwrap?.(message) ?? message), rid, bytes: bytes.length };
    } catch (error) {
      void this.fail(error, rid);
      return undefined;
    }
  }

  private start(job: Job): void {
    const { order, args } = job.request;
    const ref = order === 'read' || order === 'write' ? this.refOf(args) : undefined;
    const done = ref
      ? this.lanes.run(laneOf(ref), order === 'read' ? 'shared' : 'exclusive', () => this.execute(job))
      : this.execute(job);
    if (!(done instanceof Promise)) return;

    const runsAlone = (this.isRunningAlone = order === 'barrier' || job.rid === undefined);
    this.count(job, 1);
    void done.catch(ignore).then(() => {
      this.count(job, -1);
      if (runsAlone) this.isRunningAlone = false;
      this.pumpSoon();
    });
  }

  private count({ request, bytes }: Job, change: 1 | -1): void {
    if (request.order === 'long') {
      this.longInFlight += change; // Its bytes count against the queue that it waits in.
      return;
    }
    this.inFlight += change;
    this.bytesInFlight += change * bytes;
  }

  /** The reply is written in the same step as it is made, because it may borrow its bytes from the store. */
  private execute({ request, rid }: Job): Eventually<void> {
    try {
      const reply = this.service.handlers[request.name](request.args as never, this.client);
      const written = andThen(reply, (made) => this.replies.write(made, rid));
      return written instanceof Promise
        ? written.catch((error: unknown) => this.fail(error, rid))
        : undefined;
    } catch (error) {
      return this.fail(error, rid);
    }
  }

  private refOf(args: Request['args']): Ref | undefined {
    const ref = (args.key ?? args.id) as Ref | undefined;
    return ref ?? this.client.streams.find(args.stream_id as number)?.key;
  }

  private fail(error: unknown, rid: Reply['rid']): Eventually<void> {
    if (!this.isAuthorized) this.input = 'abandoned';
    const { message, code } = reportable(error, this.service.log);
    return this.replies.write({ res: 'Error', msg: message, code }, rid);
  }

  /** For a fault after which the rest of the input cannot be made sense of. */
  private abandon(error: unknown): void {
    void this.fail(!this.isAuthorized && codeOf(error) === 'TOO_LARGE' ? tokenNeeded() : error, undefined);
    this.input = 'abandoned';
    this.countIntake(0);
  }

  private countIntake(bytes: number): void {
    this.service.intakeBytes += bytes - this.intakeBytes;
    this.intakeBytes = bytes;
  }

  private pumpSoon(): void {
    if (this.pumpIsDue) return;
    this.pumpIsDue = true;
    process.nextTick(() => {
      this.pumpIsDue = false;
      this.pump();
    });
  }
}

function tokenNeeded(): MemCloudError {
  return new MemCloudError(
    'UNAUTHORIZED',
    'Send {"cmd":"Auth","token":…} first, with the token in $MEMCLOUD_HOME/token.',
  );
}
