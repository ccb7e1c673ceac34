// The services in examples/, run as their first lines say.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MemRun } from 'memcloud/run';
import t from 'tap';
import { Project } from '../support/handlers.js';
import { failureOf } from '../support/local.js';
import { Lab, ROOT, run, until } from '../support/nodes.js';

const lab = Lab.of(t);
const node = await lab.start('solo');
const project = new Project(lab, node);
const client = new MemRun(node.socket);
const example = (path) => join(ROOT, 'examples', path);
const printed = async (service) =>
  (await client.logs(service, { lines: 100 })).lines
    .filter(({ stream }) => stream === 'stdout')
    .map(({ text }) => text);

t.test('doc-search indexes once, and ranks the best clause first', async (t) => {
  await node.sh(`node '${example('doc-search/make-corpus.js')}' | memcli set corpus`);
  t.equal((await project.json('deploy', example('doc-search/handler.ts'))).state, 'READY');
  const search = async (query, top_k) => (await client.invoke('doc-search', { query, top_k })).matches;

  const matches = await search('Notice of TERMINATION in contract 217', 3);
  t.equal(matches[0].id, '217-termination');
  t.ok(matches.length === 3 && matches[0].score > matches[1].score && matches[1].score >= matches[2].score);
  t.strictSame(await search('zeppelin'), []);
  t.match(await failureOf(search()), { code: 'HANDLER_FAILED', message: /Send {"query"/ });
  t.strictSame(await printed('doc-search'), ['Indexed 2000 documents.']);
});

t.test('portfolio loads each file once, on the worker that gets its requests', async (t) => {
  await run([process.execPath, example('portfolio/make-prices.js'), project.path('prices')]);
  project.write('prices/known.csv', 'Date,Close\r\n2024-01-03,99\r\n2024-01-01,100\r\n2024-01-02,110\r\n');
  const url = pathToFileURL(project.path('prices'));
  await project.json('deploy', example('portfolio/handler.ts'), '--local', '--env', `PRICES_URL=${url}`);
  const ask = (portfolio_id, period) => client.invoke('portfolio', { portfolio_id, ...period });

  // Its returns are +10% and -10%.
  const { totalReturn, volatility, sharpe, maxDrawdown } = await ask('known');
  const rounded = (numbers) => numbers.map((number) => number.toFixed(9));
  const expected = Math.sqrt(0.02 * 252);
  t.strictSame(
    rounded([totalReturn, volatility, sharpe, maxDrawdown]),
    rounded([-0.01, expected, -0.04 / expected, 0.1]),
  );

  const [all, lastYear, bonds] = await Promise.all([
    ask('growth'),
    ask('growth', { start: '2024-01-01' }),
    ask('bonds'),
  ]);
  t.has(lastYear, { days: 262, worker: all.worker });
  t.ok(all.volatility > 3 * bonds.volatility);
  t.match(await failureOf(ask('../secret')), { message: /only letters/ });
  await until('the loads are logged', async () => (await printed('portfolio')).length >= 3);
  t.strictSame((await printed('portfolio')).sort(), ['Loading bonds.', 'Loading growth.', 'Loading known.']);
});
