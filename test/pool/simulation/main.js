// npm run simulate -- [--seeds N] [--from SEED] [--plant BUG]     runs many seeds
// npm run simulate -- --seed SEED [--plant BUG]                   replays one, and prints what happened
import { parseArgs } from 'node:util';
import { addCoverage, newCoverage } from './coverage.js';
import { describe } from './history.js';
import { PLANTS } from './plants.js';
import { Simulation } from './simulation.js';

const text = { type: 'string' };
const { values } = parseArgs({ options: { seed: text, seeds: text, from: text, plant: text } });
const [first, count] = [
  Number(values.seed ?? values.from ?? 1),
  values.seed ? 1 : Number(values.seeds ?? 1000),
];
if (!Number.isInteger(first) || !(count > 0) || (values.plant && !Object.hasOwn(PLANTS, values.plant))) {
  console.error(`Seeds are whole numbers, and the bugs to plant are: ${Object.keys(PLANTS).join(', ')}.`);
  process.exit(2);
}

const coverage = newCoverage();
let failed = 0;
for (let seed = first; seed < first + count; seed++) {
  const simulation = new Simulation(seed, { ...PLANTS[values.plant], trace: values.seed && console.log });
  const problems = await simulation.run();
  const { writes } = simulation.clients.history;
  addCoverage(coverage, simulation.clients.history);
  if (problems.length === 0) continue;
  failed++;
  if (values.seed) console.log(JSON.stringify(simulation.traits));
  const key = /of ([ka]\d+)/.exec(problems[0])?.[1];
  for (const write of values.seed ? writes.filter((write) => write.key === key) : []) {
    const { mode, size, wanted, requiresAllCopies, ttlMs, target, error } = write;
    console.log(
      describe(write),
      JSON.stringify({ mode, size, wanted, requiresAllCopies, ttlMs, target, error: error?.code }),
    );
  }
  const replay = `npm run simulate -- --seed ${seed}${values.plant ? ` --plant ${values.plant}` : ''}`;
  console.log(`Seed ${seed}: ${problems[0]}\n  Replay it with: ${replay}`);
}
const counts = Object.entries(coverage).map(([name, number]) => `${number} ${name}`);
console.log(`${counts.join(', ')}.\n${count} seeds, ${failed} failed.`);
process.exitCode = failed > 0 ? 1 : 0;
