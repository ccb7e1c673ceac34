import t from 'tap';
import { Lab, linked, until } from '../support/nodes.js';
import { pair, startAll, trustedBy } from './support.js';

const REFUSED = { code: 1, stderr: /The invite has expired or was used/ };

t.test('an invite admits as many devices as it was made for, with no prompt', async (t) => {
  const lab = Lab.of(t);
  const [host, first, late] = await startAll(lab, 'host', 'first', 'late');
  const { token } = await host.json('invite', '--uses', '2');
  const wrapped = token.match(/.{1,40}/g);
  t.match(await first.json('join', ...wrapped), { state: 'connected', name: 'host' });
  const second = await lab.start('second', '--join', `"${wrapped.join('\n  ')}"`);
  await linked([host, first, second]);

  t.match(await late.cli(['join', token]), REFUSED);
  t.same(await host.admin.requests(), []);
  t.same(await trustedBy(late), []);

  await second.stop();
  await second.start(); // With the used token still among its flags.
  await linked([host, first, second]);
});

t.test('of two devices that race for one use, one gets in', async (t) => {
  const [host, ...rivals] = await startAll(Lab.of(t), 'host', 'one', 'two');
  const { token } = await host.admin.invite();
  const outcomes = await Promise.allSettled(rivals.map((node) => node.admin.join(token)));
  t.same(outcomes.map(({ status }) => status).sort(), ['fulfilled', 'rejected']);
  t.equal((await trustedBy(host)).length, 1);
});

t.test('a token that is no good says why', async (t) => {
  const [host, joiner] = await startAll(Lab.of(t), 'host', 'joiner');
  const brief = await host.json('invite', '--ttl', '50ms');
  const madeAt = Date.now();
  const { token } = await host.admin.invite();
  t.match(await joiner.cli(['join', token.slice(0, -5)]), { stderr: /not a whole invite token/ });
  t.match(await host.cli(['join', token]), { stderr: /Use it on the other machine/ });
  await until('the brief invite is over', () => Date.now() > madeAt + brief.ttlMs);
  t.match(await joiner.cli(['join', brief.token]), REFUSED);

  await host.stop();
  t.match(await joiner.cli(['join', token]), { code: 1, stderr: /Nothing listens at/ });
  await host.start();
  t.match(await joiner.cli(['join', token]), REFUSED);
});

t.test('an invite outweighs a denial', async (t) => {
  const [host, joiner] = await startAll(Lab.of(t), 'host', 'joiner');
  await pair(joiner, host, 'deny');
  await joiner.join(host);
  t.same(await host.connected(), ['joiner']);
  t.same(await host.admin.diagnose(), []);
});
