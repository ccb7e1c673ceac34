import { errorFromWire, messageOf } from '../../base/errors.js';
import { printable, printableLines } from '../../base/text.js';
import { FrameSplitter } from '../../protocol/frames.js';
import { decode } from '../../protocol/msgpack.js';
import type { Pipe } from '../transport/pipe.js';
import { CALL, FAILURE, KEEP_ALIVE, MAX_PEER_FRAME_BYTES, MOVED, RESULT } from './frame-encoder.js';
import { type Callee, IncomingCalls } from './incoming-calls.js';
import type { ChannelName, PeerCallOptions } from './network.js';
import { Outbox } from './outbox.js';
import { OutgoingCalls } from './outgoing-calls.js';

export interface ChannelOwner extends Callee {
  noteActivity(): void;
  /** The connection is broken. */
  drop(reason: string): void;
}

/** Carries calls both ways on one long-lived pipe. */
export class Channel {
  private readonly splitter = new FrameSplitter(MAX_PEER_FRAME_BYTES);
  private readonly outbox: Outbox;
  private readonly outgoing: OutgoingCalls;
  private readonly incoming: IncomingCalls;
  /** The pipe being read, then the ones to read after it. It is empty while only the other side has moved. */
  private readonly inputs: Pipe[] = [];
  private hasReceived = false;
  private hasFailed = false;

  constructor(
    name: ChannelName,
    pipe: Pipe,
    private readonly owner: ChannelOwner,
  ) {
    this.outbox = new Outbox(pipe, () => {
      // While the channel is not being read, the only sign of the other side is that it takes the output.
      if (this.incoming.isFull) owner.noteActivity();
      this.incoming.startBacklog();
    });
    this.outgoing = new OutgoingCalls(name, this.outbox, owner);
    this.incoming = new IncomingCalls(name, this.outbox, owner, () => {
      if (this.incoming.isFull) this.inputs[0]?.pause();
      else this.inputs[0]?.resume();
    });
    this.addInput(pipe);
  }

  call(method: string, args: unknown, options?: PeerCallOptions): Promise<unknown> {
    return this.outgoing.call(method, args, options);
  }

  /** Sends a keep-alive frame, unless something has been sent since the last call of this method. */
  keepAlive(): void {
    if (!this.outbox.hasSent) this.outbox.send([KEEP_ALIVE]);
    this.outbox.hasSent = false;
  }

  /**
   * Continues on another pipe without losing or reordering a call. Each side ends the old pipe with a MOVED frame,
   * and reads the new pipe only after it has received the other side's.
   */
  moveTo(pipe: Pipe): void {
    this.outbox.moveTo(pipe);
    this.addInput(pipe);
  }

  tick(elapsedMs: number): void {
    const isFrameArriving = this.incoming.isFull || (this.hasReceived && this.splitter.buffered > 0);
    this.hasReceived = false;
    this.outgoing.tick(elapsedMs, isFrameArriving);
    if (this.outbox.unsentBytes === 0) this.outbox.encoder.dropSpareBuffers();
  }

  /** Fails the calls that are under way, and all later ones. */
  fail(failure: Error): void {
    this.hasFailed = true;
    this.outbox.close();
    this.incoming.close();
    this.outgoing.fail(failure);
  }

  private addInput(pipe: Pipe): void {
    pipe.onEnd((error) => {
      if (this.inputs.includes(pipe) || this.outbox.uses(pipe))
        this.owner.drop(`the connection closed${error ? ` (${printable(error.message)})` : ''}`);
    });
    if (this.inputs.push(pipe) === 1) this.readInput();
  }

  private readInput(): void {
    const [pipe] = this.inputs;
    pipe?.read((bytes) => {
      try {
        if (pipe === this.inputs[0]) this.receive(bytes);
      } catch (error) {
        this.owner.drop(`it sent a malformed message (${printable(messageOf(error))})`);
      }
    });
    if (this.incoming.isFull) pipe?.pause();
  }

  private receive(bytes: Buffer): void {
    this.hasReceived = true;
    this.owner.noteActivity();
    this.splitter.push(bytes);
    for (let frame; !this.hasFailed && (frame = this.splitter.next());) {
      const [kind, id, first, second] = decode(frame) as [number, number, unknown, unknown];
      // A keep-alive needs no action, and a kind of frame from a later release is ignored.
      if (kind === CALL) this.incoming.receive(id, String(first), second, frame);
      else if (kind === RESULT) this.outgoing.answered(id)?.resolve(first);
      else if (kind === FAILURE) this.outgoing.answered(id)?.reject(failureFrom(first, second));
      else if (kind === MOVED) {
        this.inputs.shift();
        this.readInput();
      }
    }
  }
}

function failureFrom(code: unknown, message: unknown): Error {
  return errorFromWire(code, printableLines(String(message)));
}
