import { andThen, type Eventually } from '../../../base/async.js';
import { formatSize } from '../../../base/units.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { RedisError, type RedisReply, type RedisResult, SimpleString } from '../resp/replies.js';
import { MAX_REDIS_ARGUMENTS, type Words } from '../resp/requests.js';
import { gatherer, mapInBatches } from './batches.js';

const QUEUED = new SimpleString('QUEUED');

/** The commands that a connection has queued since MULTI. */
export class Transaction {
  /** Set once a command could not be queued. */
  isAborted = false;
  private queue: (() => RedisResult)[] = [];
  private words = 0;
  private bytes = 0;

  /** @param attempt Runs a command, and converts its failure to an error reply. */
  constructor(private readonly attempt: (work: () => Eventually<RedisReply>) => Eventually<RedisReply>) {}

  add(args: Words, bytes: number, run: () => RedisResult): RedisReply {
    this.words += args.length;
    this.bytes += bytes;
    if (this.words <= MAX_REDIS_ARGUMENTS && this.bytes <= MAX_MESSAGE_BYTES) {
      this.queue.push(run);
      return QUEUED;
    }
    [this.isAborted, this.queue] = [true, []];
    const limits = `${MAX_REDIS_ARGUMENTS} words and ${formatSize(MAX_MESSAGE_BYTES)}`;
    return new RedisError(`ERR a transaction may hold ${limits}. Send it as several.`);
  }

  execute(): Eventually<RedisReply> {
    if (this.isAborted) return new RedisError('EXECABORT Transaction discarded because of previous errors.');
    const gather = gatherer();
    return mapInBatches(this.queue, 1, (run) => this.attempt(() => andThen(run(), gather)));
  }
}
