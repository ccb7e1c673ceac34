import t from 'tap';
import { addCoverage, newCoverage } from './coverage.js';
import { PLANTS } from './plants.js';
import { Simulation } from './simulation.js';

const QUICK_SEEDS = 60;
/** How many seeds a planted bug may take to show. */
const PATIENCE = 400;
/** Where to start looking for a bug that few seeds show. If a change to the pool moves those, it only takes longer. */
const FIRST_SEEDS = { 'trusted-record': 15 };

t.test('the pool keeps its promises through crashes, splits, sleep and skew', async (t) => {
  const coverage = newCoverage();
  for (let seed = 1; seed <= QUICK_SEEDS; seed++) {
    const simulation = new Simulation(seed);
    t.same(await simulation.run(), [], `npm run simulate -- --seed ${seed}`);
    addCoverage(coverage, simulation.clients.history);
  }
  for (const [name, count] of Object.entries(coverage)) t.ok(count > 0, `there were ${count} ${name}`);
  for (const name of ['modifications', 'replica reads', 'near-cache hits']) t.ok(coverage[name] > 1000, name);
});

t.test('a seed replays the same history', async (t) => {
  const historyOf = async (seed) => {
    const simulation = new Simulation(seed);
    await simulation.run();
    const { reads } = simulation.clients.history;
    return reads.map(({ run, start, end, saw }) => [run.boot, start, end, saw?.number ?? saw?.length]);
  };
  const history = await historyOf(7);
  t.ok(history.length > 100);
  t.same(await historyOf(7), history);
  t.notSame(await historyOf(8), history);
});

for (const [name, { plant, traits, shows }] of Object.entries(PLANTS)) {
  t.test(`the checker catches the planted bug ${name}`, async (t) => {
    const first = FIRST_SEEDS[name] ?? 1;
    let problem;
    for (let seed = first; seed < first + PATIENCE && !problem; seed++)
      problem = (await new Simulation(seed, { plant, traits }).run()).find((text) => shows.test(text));
    t.match(problem, shows);
  });
}
