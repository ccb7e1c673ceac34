/** MULTI, EXEC and DISCARD. */
import { andThen, type Eventually } from '../../../base/async.js';
import { formatSize } from '../../../base/units.js';
import { MAX_MESSAGE_BYTES } from '../../../protocol/limits.js';
import { OK, RedisError, type Reply, Status } from '../resp/replies.js';
import { MAX_REDIS_ARGUMENTS } from '../resp/requests.js';
import { gatherer, mapInBatches } from './batches.js';
import type { Answer, Args, Command, Commands } from './command.js';

const QUEUED = new Status('QUEUED');
const MISCOUNTED = new RedisError(
  "EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command",
);

export class Transaction {
  /** Set once a command could not be queued. */
  isSpoilt = false;
  private queue: (() => Answer)[] = [];
  private words = 0;
  private bytes = 0;

  /** @param attempt Turns a failure into its reply. */
  constructor(private readonly attempt: (work: () => Eventually<Reply>) => Eventually<Reply>) {}

  add(args: Args, bytes: number, run: () => Answer): Reply {
    this.words += args.length;
    this.bytes += bytes;
    if (this.words <= MAX_REDIS_ARGUMENTS && this.bytes <= MAX_MESSAGE_BYTES) {
      this.queue.push(run);
      return QUEUED;
    }
    [this.isSpoilt, this.queue] = [true, []];
    const limits = `${MAX_REDIS_ARGUMENTS} words and ${formatSize(MAX_MESSAGE_BYTES)}`;
    return new RedisError(`ERR a transaction may hold ${limits}. Send it as several.`);
  }

  execute(): Eventually<Reply> {
    if (this.isSpoilt) return new RedisError('EXECABORT Transaction discarded because of previous errors.');
    const gather = gatherer();
    return mapInBatches(this.queue, 1, (run) => this.attempt(() => andThen(run(), gather)));
  }
}

function ending(name: string, arity: number, end: (transaction: Transaction) => Answer): Command {
  return {
    arity,
    isBarrier: true,
    isNeverQueued: true,
    run(caller, args) {
      const { transaction } = caller;
      caller.transaction = undefined;
      if (args.length > 1) return MISCOUNTED;
      return transaction ? end(transaction) : new RedisError(`ERR ${name} without MULTI`);
    },
  };
}

export const TRANSACTION_COMMANDS: Commands = {
  multi: {
    arity: 1,
    isNeverQueued: true,
    run(caller) {
      if (caller.transaction) return new RedisError('ERR MULTI calls can not be nested');
      caller.transaction = new Transaction((work) => caller.attempt(work));
      return OK;
    },
  },
  // Even a wrong EXEC ends the transaction, so it counts its arguments itself.
  exec: ending('EXEC', -1, (transaction) => transaction.execute()),
  discard: ending('DISCARD', 1, () => OK),
};
