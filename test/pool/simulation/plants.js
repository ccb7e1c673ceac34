// Bugs to plant in each simulated daemon, to show that the checker would catch them.

/** Intercepts some of the calls that a run makes, by their names on the wire. */
function intercept({ pool }, answer) {
  const { network } = pool.context;
  const { call } = network;
  network.call = (...args) => answer(args[1], args[2], () => call(...args)) ?? call(...args);
}

export const PLANTS = {
  /** A write is acknowledged before its spare copy is stored. */
  'early-ack': (run) =>
    intercept(run, (method, args, send) => {
      const isSpare = method === 'keep' && args.applied && args.entry.at(-1);
      if (!isSpare && method !== 'keepMany') return undefined;
      run.after(20, () => send().catch(() => {}));
      return Promise.resolve(isSpare ? null : args.spares.map(() => null));
    }),

  /** A retry does not ask whether its write was applied. */
  'blind-retry': (run) => (run.pool.context.operations.find = () => undefined),

  /** A node that wakes answers from what it held. */
  'no-catch-up': (run) => Object.defineProperty(run.pool.context.terms, 'hasStalled', { value: false }),

  /** Timestamps follow each machine's own clock. */
  'raw-clocks': (run) => (run.pool.context.timestamps.synchronize = () => {}),

  /** Tombstones go at once, even while a member is offline. */
  'no-tombstones': (run) => run.every(1000, () => [...run.store.entries.forgetTombstones(0)]),
};
