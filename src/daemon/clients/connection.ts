import type { Socket } from 'node:net';
import { busyPoll } from '../../base/busy-poll.js';
import { asError, badRequest, MemCloudError, unavailable } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { KiB } from '../../base/units.js';
import type { Splitter } from '../../protocol/frames.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { oncePerTurn } from '../../protocol/write-buffer.js';
import type { ClientState } from './client-state.js';
import {
  LINGER_MS,
  MAX_LONG_REQUESTS,
  MAX_PARTIAL_REQUEST_BYTES,
  MAX_REQUEST_BYTES_IN_FLIGHT,
  MAX_REQUESTS_IN_FLIGHT,
} from './limits.js';
import { Output } from './output.js';

/** The daemon busy-polls only after a smaller read. A larger one is part of a stream, whose sender needs the CPU. */
const SMALL_READ_BYTES = 32 * KiB;
/** How long it polls for a busy client's next request, and for another member's answer to that client's only one. */
const [CLIENT_POLL_MS, MEMBER_POLL_MS] = [0.2, 0.8];

export interface SharedState {
  readonly log: Log;
  /** The bytes of partly received requests, over all connections. */
  partialRequestBytes: number;
}

/** Whether to refuse a client that holds a large partial request, because all clients together hold too much. */
export function isOverBudget(shared: SharedState, heldBytes: number): boolean {
  return shared.partialRequestBytes > MAX_PARTIAL_REQUEST_BYTES && heldBytes > MAX_REQUEST_BYTES_IN_FLIGHT;
}

/** Ends a connection but keeps reading for a while, because closing with unread input could discard the last reply. */
function lingeringClose(socket: Socket): void {
  socket.end().resume();
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.once('close', () => clearTimeout(timer));
}

/** Converts a failure to the error that the client is sent. An unexpected one is also logged, with its stack. */
export function reportable(error: unknown, log: Log): MemCloudError {
  if (error instanceof MemCloudError) return error;
  const { message, stack = message } = asError(error);
  log.warn(`A request failed unexpectedly: ${stack}`);
  return unavailable(`${message} See \`memcli logs\`.`);
}

/**
 * The base class of a socket session in any dialect, which applies backpressure. It reads requests only as fast as they
 * finish and the client takes the replies, so the memory held for one client is bounded (see limits.ts).
 */
export abstract class ClientConnection<Message> {
  protected readonly output: Output;
  /** The requests that have been started and not answered. */
  protected inFlight = 0;
  protected bytesInFlight = 0;
  /** The requests in flight that may take minutes. They count against MAX_LONG_REQUESTS alone. */
  protected longInFlight = 0;
  /** Set while a barrier request waits for the requests before it. Calling it starts that request. */
  protected waiting: (() => void) | undefined;
  /** Set while no other request may start. */
  protected isRunningAlone = false;
  /** Schedules the start of further requests. A subclass calls it whenever a request has finished. */
  protected readonly pumpSoon = oncePerTurn(() => {
    this.pump();
    if (this.inFlight + this.longInFlight === 0) busyPoll(CLIENT_POLL_MS, MEMBER_POLL_MS);
  });
  private partialRequestBytes = 0;
  private input: 'open' | 'ended' | 'abandoned' = 'open';

  /** @param terminator Appended when the input ends, to complete a last message that the client left unterminated. */
  constructor(
    private readonly socket: Socket,
    protected readonly client: ClientState,
    protected readonly shared: SharedState,
    private readonly splitter: Splitter<Message>,
    terminator?: Buffer,
  ) {
    this.output = new Output(socket);
    socket.on('data', (bytes) => this.receive(bytes));
    socket.on('drain', () => this.pump());
    socket.on('end', () => {
      if (terminator) splitter.push(terminator);
      if (this.input === 'open') this.input = 'ended';
      this.pump();
    });
    socket.on('close', () => {
      this.stopReading();
      client.close();
    });
  }

  receive(bytes: Buffer): void {
    if (this.input === 'abandoned') return;
    this.splitter.push(bytes);
    this.pump();
    if (bytes.length < SMALL_READ_BYTES && this.inFlight <= 1)
      busyPoll(this.inFlight === 0 ? CLIENT_POLL_MS : MEMBER_POLL_MS, CLIENT_POLL_MS);
  }

  /** Starts the request, or sets `waiting` if it is a barrier that cannot start yet. */
  protected abstract take(message: Message): void;

  /** Sends the client an error after which the rest of its input cannot be parsed. */
  protected abstract reportProtocolError(error: unknown): void;

  /** Ignores further input. The connection ends once the requests in flight are answered. */
  protected stopReading(): void {
    this.input = 'abandoned';
    this.countPartialBytes(0);
  }

  private get mayStart(): boolean {
    if (this.isRunningAlone || this.output.isBusy || this.longInFlight >= MAX_LONG_REQUESTS) return false;
    if (this.waiting) return this.inFlight === 0;
    return this.inFlight < MAX_REQUESTS_IN_FLIGHT && this.bytesInFlight < MAX_REQUEST_BYTES_IN_FLIGHT;
  }

  private pump(): void {
    let isStarved = false;
    try {
      while (this.input !== 'abandoned' && this.mayStart && !isStarved) isStarved = !this.startNext();
      if (this.input !== 'abandoned') this.countPartialBytes(this.splitter.buffered);
      if (isStarved) this.checkPartialRequest();
    } catch (error) {
      this.reportProtocolError(error);
      this.stopReading();
    }
    this.output.flush();

    const isDone = this.input === 'abandoned' || (this.input === 'ended' && isStarved);
    if (isDone && this.inFlight + this.longInFlight === 0) this.finish();
    else if (isStarved) this.socket.resume();
    else this.socket.pause();
  }

  /** Returns false if no whole request has arrived. */
  private startNext(): boolean {
    const { waiting } = this;
    if (waiting) {
      this.waiting = undefined;
      waiting();
      return true;
    }
    if (this.client.isAuthorized) this.splitter.maxBytes = MAX_MESSAGE_BYTES;
    const message = this.splitter.next();
    if (message !== undefined) this.take(message);
    return message !== undefined;
  }

  private finish(): void {
    if (!this.socket.writable) return;
    this.client.close();
    // A client that has closed its sending side may take as long as it needs to read the replies.
    if (this.input === 'ended') this.socket.end();
    else lingeringClose(this.socket);
  }

  private checkPartialRequest(): void {
    if (this.input === 'ended' && this.splitter.buffered > 0)
      throw badRequest('The connection ended within a message.');
    if (isOverBudget(this.shared, this.partialRequestBytes)) {
      throw new MemCloudError(
        'OVERLOADED',
        'Too many large messages are arriving at once. Send the value as a stream.',
      );
    }
  }

  private countPartialBytes(bytes: number): void {
    this.shared.partialRequestBytes += bytes - this.partialRequestBytes;
    this.partialRequestBytes = bytes;
  }
}
