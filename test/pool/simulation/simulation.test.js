import t from 'tap';
import { PLANTS } from './plants.js';
import { Simulation } from './simulation.js';

const QUICK_SEEDS = 60;
/** How many seeds a planted bug may take to show. */
const PATIENCE = 400;
/** Where to start looking for a bug that few seeds show. If a change to the pool moves those, it only takes longer. */
const FIRST_SEEDS = { 'blind-retry': 147 };
const WRONG_READ = /^a read of .* (gave|missed) /;

t.test('the pool keeps its promises through crashes, splits, sleep and skew', async (t) => {
  for (let seed = 1; seed <= QUICK_SEEDS; seed++) {
    t.same(await new Simulation(seed).run(), [], `npm run simulate -- --seed ${seed}`);
  }
});

t.test('a seed replays the same history', async (t) => {
  const historyOf = async (seed) => {
    const simulation = new Simulation(seed);
    await simulation.run();
    return simulation.clients.reads.map(({ run, start, end, saw }) => [run.boot, start, end, saw?.number]);
  };
  const history = await historyOf(7);
  t.ok(history.length > 100);
  t.same(await historyOf(7), history);
  t.notSame(await historyOf(8), history);
});

for (const [name, plant] of Object.entries(PLANTS)) {
  t.test(`the checker catches the planted bug ${name}`, async (t) => {
    const first = FIRST_SEEDS[name] ?? 1;
    let problem;
    for (let seed = first; seed < first + PATIENCE && !problem; seed++)
      problem = (await new Simulation(seed, { plant }).run()).find((text) => WRONG_READ.test(text));
    t.match(problem, WRONG_READ);
  });
}
