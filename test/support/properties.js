import { types } from 'node:util';
import fc from 'fast-check';

const SEED = 20_240_917;

/**
 * Declares a test that `check` throws for none of the generated cases. They are the same cases on every run,
 * and a failure shows the smallest one that fast-check could find.
 */
export function property(t, name, { cases, runs = 200 }, check) {
  t.test(name, async (t) => {
    const declare = types.isAsyncFunction(check) ? fc.asyncProperty : fc.property;
    const result = await fc.check(declare(...cases, check), { seed: SEED, numRuns: runs });
    if (result.failed) t.fail(`${fc.stringify(result.counterexample)}: ${result.errorInstance}`);
    else t.pass(`${result.numRuns} cases`);
  });
}
