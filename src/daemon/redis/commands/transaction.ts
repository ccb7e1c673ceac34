import type { RedisCommand, RedisCommands } from '../execution/command.js';
import { Transaction } from '../execution/transaction.js';
import { OK, RedisError, type RedisResult } from '../resp/replies.js';

const EXEC_ARITY_ERROR = new RedisError(
  "EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command",
);
export const TRANSACTION_COMMANDS: RedisCommands = {
  multi: {
    arity: 1,
    isNeverQueued: true,
    run(caller) {
      if (caller.transaction) return new RedisError('ERR MULTI calls can not be nested');
      caller.transaction = new Transaction((work) => caller.attempt(work));
      return OK;
    },
  },
  // An EXEC with too many arguments must still end the transaction, so it checks its own arity.
  exec: ending('EXEC', -1, (transaction) => transaction.execute()),
  discard: ending('DISCARD', 1, () => OK),
};

function ending(name: string, arity: number, end: (transaction: Transaction) => RedisResult): RedisCommand {
  return {
    arity,
    isBarrier: true,
    isNeverQueued: true,
    run(caller, args) {
      const { transaction } = caller;
      caller.transaction = undefined;
      if (args.length > 1) return EXEC_ARITY_ERROR;
      return transaction ? end(transaction) : new RedisError(`ERR ${name} without MULTI`);
    },
  };
}
