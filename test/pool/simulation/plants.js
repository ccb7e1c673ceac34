// Bugs to plant in each simulated daemon, to show that the checker would catch them.
import { intercept } from './intercept.js';

const WRONG_READ = /^a read of .* (gave|missed) /;
const STALE_HIT = /^a hit of .* (gave|missed) /;
const WITH_ACCUMULATORS = { hasAccumulators: true };
const WITH_NEAR_CACHES = { hasNearCaches: true, isMixed: false };
const WITH_LOAD = { hasLoad: true, isShortOfMemory: false, hasAllowances: false, bytesPerMs: 6250 };
const onlyFault = (name) => ({ faultWeights: { [name]: 1 } });

const fix = (object, name, value) => Object.defineProperty(object, name, { value });

/** `plant` is given each run. `shows` matches the problem that it causes, and `traits` make a seed likely to show it. */
export const PLANTS = {
  /** A write is acknowledged before its spare copy is stored. */
  'early-ack': {
    shows: WRONG_READ,
    plant: (run) =>
      intercept(run, ({ method, args, send }) => {
        const changes = method === 'changeBatch' ? run.pool.context.batches.unpackChanges(args) : [{}];
        if (!changes.every(({ applied, entry }) => applied && entry.isSpare)) return undefined;
        run.after(20, () => send().catch(() => {}));
        return Promise.resolve(changes.map(() => null));
      }),
  },

  /** A retry does not ask whether its write was applied. */
  'blind-retry': {
    shows: / twice\.$/,
    traits: WITH_ACCUMULATORS,
    plant: ({ pool }) => fix(pool.context.operations, 'find', () => undefined),
  },

  /** A node that wakes answers from what it held. */
  'no-catch-up': {
    shows: WRONG_READ,
    traits: onlyFault('freeze'),
    plant: ({ pool }) => fix(pool.context.terms, 'hasStalled', false),
  },

  /** Timestamps follow each machine's own clock. */
  'raw-clocks': {
    shows: WRONG_READ,
    plant: ({ pool }) => fix(pool.context.timestamps, 'synchronize', () => {}),
  },

  /** Tombstones go at once, even while a member is offline. */
  'no-tombstones': {
    shows: WRONG_READ,
    plant: (run) => run.every(1000, () => [...run.store.entries.forgetTombstones(0)]),
  },

  /** Calls are sent at once, however much is under way. */
  'no-budget': {
    shows: /^Under load, a link broke/,
    traits: WITH_LOAD,
    plant: (run) => intercept(run, ({ options, send }) => send({ ...options, budget: 'none' })),
  },

  /** Small calls share a channel, and so a budget, with large ones. */
  'one-channel': {
    shows: /^Under load, .* took /,
    traits: { ...WITH_LOAD, isMixed: false },
    plant: (run) =>
      intercept(run, ({ options, send }) =>
        options?.budget === 'none' ? undefined : send({ ...options, channel: 'bulk' }),
      ),
  },

  /** A member whose link has dropped serves without the other at once. */
  'no-redial-wait': {
    shows: WRONG_READ,
    traits: { members: 2 },
    plant: ({ pool }) => fix(pool.context.terms, 'awaitRedial', () => {}),
  },

  /** A store takes whatever it is sent. */
  'no-allowances': {
    shows: /is over its allowance/,
    traits: { hasAllowances: true },
    plant: ({ store }) => fix(store.ledger, 'allowanceOf', () => Infinity),
  },

  /** An increment or an append reads the value, and then writes it with no lock. */
  'unlocked-modify': {
    shows: /missed (increment|append)|gave a result that ignores/,
    traits: WITH_ACCUMULATORS,
    plant({ pool: { modifier } }) {
      fix(modifier, 'mayUsePrimary', false);
      fix(modifier, 'decideHere', async (modification, proposed) => {
        const { next, result } = await modifier.modifyLarge(modification, proposed);
        return { status: typeof next === 'string' ? next : 'applied', result };
      });
      fix(modifier, 'replaceIfStill', (_, next) => modifier.writer.put(next, next.value, next));
    },
  },

  /** A node that has slept takes its own record of an increment as proof that the present value contains it. */
  'trusted-record': {
    shows: /missed (increment|append)|gave a result that ignores/,
    traits: { ...WITH_ACCUMULATORS, ...onlyFault('freeze'), members: 3 },
    plant: ({ pool }) => fix(pool.context.operations, 'noteSleep', () => {}),
  },

  /** An increment or an append gives the key the default settings. */
  'dropped-settings': {
    shows: /did not keep its/,
    traits: WITH_ACCUMULATORS,
    plant({ pool }) {
      const { ownPrimary: primary } = pool.writer.router;
      const writeOver = primary.writeOver.bind(primary);
      fix(primary, 'writeOver', (partition, old, write) => {
        const { mode, copies, requiresAllCopies } = write.entry;
        const isReset = write.modification && old?.kind === 'value';
        return writeOver(partition, isReset ? { ...old, mode, copies, requiresAllCopies } : old, write);
      });
    },
  },

  /** A write is acknowledged while its invalidation is still on its way. */
  'early-invalidation-ack': {
    shows: STALE_HIT,
    traits: WITH_NEAR_CACHES,
    plant: ({ pool }) => fix(pool.watches, 'pending', undefined),
  },

  /** The members go on without a node at once, while its clients still have a lease. */
  'no-grant-wait': {
    shows: STALE_HIT,
    traits: { ...WITH_NEAR_CACHES, ...onlyFault('crash') },
    plant: ({ pool }) => fix(pool.watches, 'untilGrantsEnd', async () => {}),
  },

  /** A node gives its clients leases without asking the members. */
  'unasked-lease': {
    shows: STALE_HIT,
    traits: WITH_NEAR_CACHES,
    plant: (run) => intercept(run, ({ method }) => (method === 'lease' ? Promise.resolve(true) : undefined)),
  },

  /** A replica answers reads from its own copies with no lease. */
  'no-replica-lease': {
    shows: WRONG_READ,
    traits: onlyFault('split'),
    plant: ({ pool }) => fix(pool.context.view, 'hasLeaseFrom', () => true),
  },
};
