// A small simulated pool for tests that script one interleaving.
import { MiB } from '../../../src/base/units.ts';
import { LinkLost } from '../../../src/p2p/rpc/network.ts';
import { rank } from '../../../src/pool/placement/rendezvous.ts';
import { keyRef, partitionOf } from '../../../src/protocol/ref.ts';
import { faultOfCall } from './call-sizes.js';
import { intercept, isFirstAttempt } from './intercept.js';
import { Lan } from './lan.js';
import { Machine } from './machine.js';
import { bytesOf, PLAIN } from './values.js';
import { Dice, World } from './world.js';

export const KEY = keyRef('contested');

/**
 * Runs a scenario, which is given the members' runs in the order of KEY's ranking.
 *
 * @param capabilities Those of the members that lack some, by their position in that ranking.
 */
export function inPool(t, { members = 3, seed = 1, capabilities, bytesPerMs }, scenario) {
  const world = new World();
  const lan = new Lan(world, new Dice(seed), {
    usualDelayMs: 1,
    bytesPerMs,
    onBug: (error) => t.error(error),
    onCall: (call) => faultOfCall(call) && t.fail(faultOfCall(call)),
    onOverflow: () => t.fail('A write buffer overflowed.'),
  });
  for (const name of 'ABCDE'.slice(0, members)) {
    const machine = new Machine(lan, name, { limitBytes: 64 * MiB, skewMs: 0 });
    lan.machines.push(Object.assign(machine, { isListed: true }));
  }
  const ranked = rank(
    partitionOf(KEY),
    lan.machines.map((machine) => ({ id: machine.name, limitBytes: machine.limitBytes, machine })),
  ).map(({ machine }) => machine);
  for (const [at, some] of Object.entries(capabilities ?? {})) ranked[at].capabilities = some;
  return world.run(async () => {
    const runs = ranked.map((machine) => machine.start({ onWarning: (message) => t.fail(message) }));
    await world.sleep(10_000);
    return scenario(...runs);
  });
}

/** The answer to each of a member's first attempts at a write is lost, after `meanwhile` has run. */
export function loseAnswer(run, meanwhile) {
  const lose = async ({ to, send }) => {
    await send();
    await meanwhile();
    throw new LinkLost(to);
  };
  return intercept(run, (call) => (isFirstAttempt(run, call) ? lose(call) : undefined));
}

export const crash = ({ machine }) => machine.crash();

export const put = ({ pool }, text, options = PLAIN) => pool.put(KEY, Buffer.from(text), options);

export async function get({ pool }) {
  const found = pool.get(KEY);
  return (await bytesOf(found instanceof Promise ? await found : found))?.toString();
}

export async function increment({ pool }, amount = 1) {
  const { result } = await pool.modify(
    KEY,
    { action: 'increment', operand: Buffer.from(`${amount}`), expiresAt: 'kept' },
    PLAIN,
  );
  return Number(Buffer.from(result));
}
