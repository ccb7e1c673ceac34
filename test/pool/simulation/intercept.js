// Lets faults, plants and scenarios tamper with the calls that a run makes. Methods go by their names on the wire.

/**
 * `answer` is given `{ to, method, args, options, send }`, and returns undefined to leave a call alone. `send` may be
 * called later, and with other options. Returns a function that ends the interception.
 */
export function intercept({ pool }, answer) {
  const { network } = pool.context;
  const { call } = network;
  network.call = (to, method, borrowed, options) => {
    const args = borrowed instanceof Uint8Array ? Buffer.from(borrowed) : borrowed;
    const send = (how = options) => call(to, method, args, how);
    return answer({ to, method, args, options, send }) ?? send();
  };
  return () => (network.call = call);
}

/** Whether a call asks a primary for writes or modifications, none of which has been tried before. */
export function isFirstAttempt({ pool }, { method, args }) {
  if (method === 'writeBatch') return !pool.context.batches.unpackWrites(args).some(({ isRetry }) => isRetry);
  return (method === 'write' || method === 'update') && !args.isRetry;
}
