import type { ChildProcess } from 'node:child_process';
import type { Duplex, Readable } from 'node:stream';
import { deferred, ignore } from '../../../base/async.js';
import { messageOf } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import { killGroup, spawnInGroup } from '../../../platform/process-groups.js';
import { residentBytes } from '../../../platform/processes.js';
import { commandFor } from '../../../platform/shipped.js';
import { FrameSplitter } from '../../../protocol/frames.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { decode, encode } from '../../../protocol/msgpack.js';
import { MAX_ERROR_LENGTH } from '../../../protocol/services.js';
import { oncePerTick, WriteBuffer } from '../../../protocol/write-buffer.js';
import {
  type FromWorker,
  MAX_LOG_LINE_LENGTH,
  type ToWorker,
  WORKER_ARGUMENT,
  WORKER_CHANNEL_FD,
  WORKER_PROTOCOL_VERSION,
} from '../../worker/protocol.js';
import type { InstalledModule } from './bundles.js';
import { workerEnvironment } from './environment.js';
import type { LogSource } from './log-buffer.js';

/** How long to wait for output after an exit. A child that left the process group can keep the pipes open. */
const LAST_OUTPUT_MS = 250;
const STARTUP_OUTPUT_LENGTH = MAX_ERROR_LENGTH / 4;

export interface Launch extends Omit<Extract<ToWorker, { type: 'start' }>, 'type' | 'protocol' | 'module'> {
  readonly program: InstalledModule;
  readonly memoryBytes: number | undefined;
}

export interface ProcessListener {
  /** If this throws, the process is killed. */
  message(message: FromWorker): void;
  log(source: LogSource, text: string): void;
}

/** A worker's process, and the channel to it. */
export class WorkerProcess {
  /** Resolves with the reason why the process ended, as a sentence or a stack trace. */
  readonly ended: Promise<string>;
  rssBytes = 0;
  /** When its last heartbeat came, by `performance.now`. */
  heardAt: number | undefined;
  private readonly child: ChildProcess;
  private readonly writeBuffer: WriteBuffer;
  private readonly flushSoon = oncePerTick(() => this.writeBuffer.flush());
  private cause: string | undefined;
  /** The tail of the output, kept until the worker is ready. It explains an exit during startup. */
  private startupOutput: string | undefined = '';

  constructor(
    private readonly launch: Launch,
    private readonly listener: ProcessListener,
  ) {
    const { program, memoryBytes, ...start } = launch;
    const child = (this.child = spawnInGroup([...commandFor('memrun'), WORKER_ARGUMENT], {
      cwd: program.folder,
      env: workerEnvironment(program.env, start.socket, memoryBytes),
      stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    }));
    const { promise, resolve } = deferred<string>();
    this.ended = promise;
    child.on('error', (error) => resolve(`The worker could not be started: ${error.message}.`));
    child.on('exit', (code, signal) => {
      const end = (): void => resolve(this.cause ?? this.describeExit(code, signal));
      child.on('close', end);
      setTimeout(end, LAST_OUTPUT_MS).unref();
    });

    // A process that could not be started for lack of file descriptors has no streams.
    const streams = (child.stdio as (Duplex | null)[] | undefined) ?? [];
    const channel = streams[WORKER_CHANNEL_FD];
    this.writeBuffer = new WriteBuffer((bytes) => (channel?.write(bytes), channel?.writableLength === 0));
    if (channel) this.read(channel);
    if (streams[1]) this.capture(streams[1], 'stdout');
    if (streams[2]) this.capture(streams[2], 'stderr');
    void promise.then(() => streams.forEach((stream) => stream?.destroy()));
    this.send({ type: 'start', protocol: WORKER_PROTOCOL_VERSION, module: program.module, ...start });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** Whether the process has exited or is being killed. */
  get isEnding(): boolean {
    return this.cause !== undefined || this.child.exitCode !== null || this.child.signalCode !== null;
  }

  send(message: ToWorker): void {
    this.writeBuffer.writeFrame(encode(message));
    this.flushSoon();
  }

  kill(cause: string): void {
    this.cause ??= cause;
    killGroup(this.child);
  }

  enforceMemory(): void {
    const { memoryBytes = Infinity } = this.launch;
    if (this.pid === undefined || this.isEnding) return;
    this.rssBytes = residentBytes(this.pid) ?? this.rssBytes;
    if (this.rssBytes > memoryBytes) this.kill(this.outOfMemory());
  }

  private describeExit(code: number | null, signal: string | null): string {
    const exit = `The worker ${signal ? `was killed by ${signal}` : `exited with code ${code ?? 0}`}.`;
    const words = this.startupOutput?.trim().toWellFormed();
    return words ? `${exit} It last printed:\n${words}` : exit;
  }

  private log(source: LogSource, text: string): void {
    if (this.startupOutput !== undefined)
      this.startupOutput = (this.startupOutput + text).slice(-STARTUP_OUTPUT_LENGTH);
    this.listener.log(source, text);
  }

  private outOfMemory(): string {
    const { memoryBytes } = this.launch;
    const limit = memoryBytes === undefined ? '' : `: it went past its ${formatSize(memoryBytes)}`;
    return `The worker ran out of memory${limit}. Raise the service's \`memory\`, or hold less.`;
  }

  private read(channel: Duplex): void {
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES);
    channel.on('error', ignore).on('data', (bytes: Buffer) => {
      try {
        splitter.push(bytes);
        for (let frame; (frame = splitter.next());) this.receive(decode(frame) as FromWorker);
      } catch (error) {
        channel.destroy();
        this.kill(`The worker sent what the node cannot read: ${messageOf(error)}`);
      }
    });
  }

  private receive(message: FromWorker): void {
    if (message.type === 'heartbeat') {
      this.heardAt = performance.now();
      this.rssBytes = message.rssBytes;
      this.listener.message(message);
    } else if (message.type === 'log') {
      const stream = message.stream === 'stderr' ? 'stderr' : 'stdout';
      this.log({ stream, requestId: message.requestId?.slice(0, 64) ?? null }, message.text);
    } else if (message.type === 'failed') {
      this.kill(message.message.slice(0, MAX_ERROR_LENGTH));
    } else {
      if (message.type === 'ready') this.startupOutput = undefined;
      this.listener.message(message);
    }
  }

  private capture(output: Readable, stream: 'stdout' | 'stderr'): void {
    let unfinished = '';
    const log = (text: string): void => {
      if (text.includes('JavaScript heap out of memory')) this.cause ??= this.outOfMemory();
      if (text !== '') this.log({ stream }, text);
    };
    output.setEncoding('utf8').on('error', ignore);
    output.on('end', () => log(unfinished));
    output.on('data', (more: string) => {
      const text = unfinished + more;
      const whole = text.lastIndexOf('\n') + 1;
      const end = text.length - whole > MAX_LOG_LINE_LENGTH ? text.length : whole;
      unfinished = text.slice(end);
      log(text.slice(0, end));
    });
  }
}
