import t from 'tap';
import { inParallel, KiB, Lab, MemCloud, MiB, until } from '../support/nodes.js';
import {
  button,
  dashboardUrl,
  goTo,
  hasFocus,
  launchChromium,
  memberRow,
  NEEDS_CHROMIUM,
  nextUpdate,
  region,
  shows,
  tabTo,
  visit,
} from './browser.js';

t.test('a pool grows, fills and loses a member before the eyes of its user', NEEDS_CHROMIUM, async (t) => {
  const lab = Lab.of(t);
  const browser = await launchChromium();
  t.teardown(() => browser.close());
  const [desk, laptop, visitor] = await Promise.all(
    ['desk', 'laptop', 'visitor'].map((name) => lab.start(name)),
  );
  const url = await dashboardUrl(desk);
  const { page, faults } = await visit(browser, url, { permissions: ['clipboard-read', 'clipboard-write'] });
  const main = page.getByRole('main');

  await t.test('the token leaves the address bar, and the page outlives a reload', async (t) => {
    await shows(t, memberRow(page, 'desk'), 'this machine');
    t.equal(page.url(), `${new URL(url).origin}/`);
    await page.reload();
    await shows(t, region(page, 'Pool memory'), '0 B of 64 MiB in use');
  });

  await t.test('each empty view says what to do next', async (t) => {
    await shows(t, main, 'Bring in a second machine');
    await goTo(page, 'Keys');
    await shows(t, main, /No keys yet.*memcli set/);
    await goTo(page, 'Services');
    await shows(t, main, /No services yet.*memrun deploy/);
    await goTo(page, 'Pool');
  });

  await t.test('a request to join says what the terminal says, and is approved by keyboard', async (t) => {
    await laptop.json('connect', desk.address, '--no-wait');
    const { code } = await desk.untilRequestFrom(laptop);
    const prompt = region(page, 'laptop asks to join');
    await shows(t, prompt, code);
    t.equal(await page.title(), '(1) desk · MemCloud');
    const sentences = (await desk.cli(['consent'])).stdout.match(/^ *(Go on|A device|The keys).*/gm);
    t.equal(sentences.length, 3);
    for (const sentence of sentences) await shows(t, prompt, sentence.trim());
    await shows(t, prompt, /Allow once for 12 hours.*Trust always it reconnects.*Deny it cannot ask again/);

    await tabTo(page, button(prompt, 'Trust always'));
    await nextUpdate(page, 'Overview');
    t.ok(await hasFocus(button(prompt, 'Trust always')), 'an update leaves the focus where it was');
    await page.keyboard.press('Enter');
    await shows(t, page.getByRole('status'), 'Connected to laptop.');
    await shows(t, memberRow(page, 'laptop'), /0 B of 64 MiB.*Connected.*\d ms/);
    await shows(t, region(page, 'Pool memory'), /2 members in reach.*of 128 MiB/);
    t.match(await desk.json('trust', 'list'), [{ name: 'laptop' }]);
  });

  await t.test("the new member's bar fills with what is pinned and what is cached", async (t) => {
    await desk.cloud.set('film', Buffer.alloc(16 * MiB), { peer: 'laptop' });
    await desk.cloud.set('thumbnails', Buffer.alloc(8 * MiB), { peer: 'laptop', mode: 'cache' });
    const bar = memberRow(page, 'laptop').getByRole('img', {
      name: /^16(\.\d)? MiB pinned, .*, 8(\.\d)? MiB cache/,
    });
    const widthOf = async (locator) => (await locator.boundingBox()).width;
    for (const [use, percent] of [
      ['pinned', 25],
      ['cache', 13],
    ]) {
      const drawn = async () =>
        Math.round((100 * (await widthOf(bar.locator(`.${use}`)))) / (await widthOf(bar)));
      t.ok(await until(`${use} fills ${percent}%`, async () => (await drawn()) === percent), use);
    }
  });

  await t.test("the charts show another member's reads", async (t) => {
    await inParallel(200, 8, (n) => desk.cloud.set(`user:${n}`, `profile ${n}`.padEnd(KiB)));
    const hitRate = region(page, 'Hit rate').getByRole('definition');
    // The node does not count the reads that a near cache answers.
    const reader = new MemCloud({ socket: laptop.socket, nearCache: false });
    await until('half of the reads are seen to hit', async () => {
      await Promise.all([reader.get('user:1'), reader.get('nobody')]);
      return (await hitRate.textContent()) === '50%';
    });
    for (const chart of ['Operations', 'Traffic'])
      t.match(await region(page, chart).getByRole('img').getAttribute('aria-label'), /peak was [1-9]/, chart);
  });

  await t.test('a key is found by a part of its name, or by a glob', async (t) => {
    await desk.cloud.set('cart[7]/../total', 'três euros', { ttlMs: 7_230_000 + 30 * 60_000 });
    await goTo(page, 'Keys');
    await shows(t, page.getByRole('search'), '100 keys so far');
    t.notMatch(await main.textContent(), 'Connected to laptop', 'the answer to the request stays behind');
    await button(page, 'Show more').click();
    await shows(t, page.getByRole('search'), '200 keys so far');

    const search = page.getByRole('searchbox');
    await search.fill('t[7]');
    await shows(t, page.locator('tbody'), /^cart\[7\]\/\.\.\/total11 B2 h \d+ min *desk, laptop$/);
    await button(page, 'cart').click();
    await shows(t, region(page, 'Value'), /^três euros$/);

    await search.fill('film');
    await button(page, 'film').click();
    await shows(t, region(page, 'Value'), /^00 {2}00 00 00/);
    await shows(t, page.getByRole('complementary'), 'First 256 B, as hex');

    await search.fill('no such key');
    await shows(t, main, 'No key matches');
    await search.fill('user:1?');
    await shows(t, page.getByRole('search'), /10 keys$/);
  });

  await t.test('the keys are walked with the arrows, and the place is kept as they change', async (t) => {
    await tabTo(page, button(page, 'user:10'));
    for (const key of ['ArrowDown', 'Enter', 'ArrowDown']) await page.keyboard.press(key);
    await shows(t, region(page, 'Value'), 'profile 12');
    await region(page, 'Value').evaluate((value) => getSelection().selectAllChildren(value));
    await desk.cloud.delete('user:10');
    await shows(t, page.getByRole('search'), '9 keys');
    t.ok(await hasFocus(button(page, 'user:12')), 'the focus stays');
    t.match(await page.evaluate(() => String(getSelection())), 'profile 12', 'and so does the selection');
    await page.keyboard.press('Escape');
    await shows(t, main, 'Choose a key');
    await goTo(page, 'Pool');
  });

  await t.test('the copied invite lets a machine in', async (t) => {
    await tabTo(page, button(page, 'Add a machine'));
    await page.keyboard.press('Enter');
    const step = page.getByRole('dialog').getByRole('listitem').last();
    await tabTo(page, button(step, 'Copy'));
    await page.keyboard.press('Enter');
    await shows(t, step, 'Copied');
    t.match(await visitor.sh(await page.evaluate(() => navigator.clipboard.readText())), { code: 0 });
    await page.keyboard.press('Escape');
    t.ok(await hasFocus(button(page, 'Add a machine')), 'closing gives the focus back');
    await shows(t, memberRow(page, 'visitor'), 'Connected');
  });

  await t.test(
    'a killed member goes unreachable, and what it leaves short of copies is listed',
    async (t) => {
      await desk.cloud.set('ledger', 'on all three', { replicas: 3 });
      await shows(t, region(page, 'Copies'), /Healthy0 values short/);
      await visitor.kill();
      await shows(t, memberRow(page, 'visitor'), 'Unreachable');
      await shows(t, region(page, 'Pool memory'), /1 of 3 members unreachable.*of 128 MiB/);
      await shows(t, region(page, 'Copies'), /Short1 value short/);
      await page.getByRole('link', { name: 'See which keys' }).click();
      await shows(t, page.locator('tbody th'), /^ledger$/);
    },
  );

  t.same(faults, [], 'no error, no breach of the policy and no request to another origin');
});
