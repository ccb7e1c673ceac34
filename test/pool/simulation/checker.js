// Holds a run's history to the pool's promises. It sees what clients saw and which faults there were, and no more.
import { AccumulatorChecker } from './accumulator-checker.js';
import { describe } from './history.js';
import { faultUnderLease } from './lease-checker.js';
import { RegisterChecker } from './register-checker.js';

function byKey(operations) {
  const groups = new Map();
  for (const operation of operations)
    if (!groups.get(operation.key)?.push(operation)) groups.set(operation.key, [operation]);
  return (key) => groups.get(key) ?? [];
}

/** Returns a description of each operation that breaks a promise. */
export function check({ history, registers, accumulators }, record, names, isTight) {
  const [readsOf, writesOf] = [byKey(history.reads), byKey(history.writes)];
  const ofRegisters = new RegisterChecker(record, names, isTight);
  const faults = [
    ...registers.keys.flatMap((key) => ofRegisters.check(readsOf(key), writesOf(key))),
    ...accumulators.all.flatMap((accumulator) => {
      const { key } = accumulator;
      return new AccumulatorChecker(record, isTight, accumulator).check(readsOf(key), writesOf(key));
    }),
    ...history.reads.map((read) => [read, faultUnderLease(read, writesOf(read.key))]),
  ];
  return faults
    .filter(([, fault]) => fault)
    .sort(([a], [b]) => a.start - b.start)
    .map(([operation, fault]) => `${describe(operation)} ${fault}`);
}
