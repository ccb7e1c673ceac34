import t from 'tap';
import { Lab } from '../support/nodes.js';
import {
  button,
  dashboardUrl,
  launchChromium,
  memberRow,
  NEEDS_CHROMIUM,
  region,
  shows,
  visit,
} from './browser.js';

/** The browser itself reports each request that fails. */
const beyondFailedRequests = (faults) =>
  faults.filter((fault) => !fault.startsWith('Failed to load resource'));

t.test('the page says what is wrong, and what to do about it', NEEDS_CHROMIUM, async (t) => {
  const lab = Lab.of(t);
  const browser = await launchChromium();
  t.teardown(() => browser.close());
  const [host, guest, stranger] = await Promise.all(
    ['host', 'guest', 'stranger'].map((name) => lab.start(name)),
  );
  const url = await dashboardUrl(host);
  const { origin } = new URL(url);
  const { page, faults } = await visit(browser, origin);
  const main = page.getByRole('main');

  await t.test('without the right token it shows nothing of the pool', async (t) => {
    await shows(t, main, /needs the node’s token.*memcli dashboard/);
    await page.goto(`${origin}/#token=wr%C5%8Dng%0A`);
    await shows(t, main, /refused this token.*memcli dashboard/);
    t.notMatch(await page.content(), 'host');
    await page.goto(url);
    await shows(t, memberRow(page, 'host'), 'Connected');
  });

  await t.test('"Deny" turns a device away, and "Allow once" makes a guest', async (t) => {
    for (const node of [stranger, guest]) await node.json('connect', host.address, '--no-wait');
    await button(region(page, 'stranger asks to join'), 'Deny').click();
    await shows(t, page.getByRole('status'), 'Denied stranger.');
    await region(page, 'stranger asks to join').waitFor({ state: 'detached' });
    await button(region(page, 'guest asks to join'), 'Allow once').click();
    await shows(t, memberRow(page, 'guest').getByRole('heading'), 'guest guest');
    t.same(await host.connected(), ['guest']);
  });

  await t.test("an action that the node refuses shows the node's reason", async (t) => {
    const { page } = await visit(browser, await dashboardUrl(guest));
    const { message } = await guest.admin.invite().catch((error) => error);
    await button(page.getByRole('banner'), 'Add a machine').click();
    await shows(t, page.getByRole('dialog').getByRole('alert'), message.replaceAll('`', ''));
    await page.close();
  });

  await t.test('a hidden tab asks nothing until it is shown again', async (t) => {
    // Headless Chromium never hides a tab, so the page is told that it is hidden, and notes when it looks.
    await page.evaluate(() => {
      const get = () => (document.body.dataset.looked = 'yes');
      Object.defineProperty(document, 'hidden', { get, configurable: true });
    });
    await page.locator('[data-looked]').waitFor();
    await host.cloud.set('unseen', 'value');
    const asked = [];
    page.on('request', (request) => asked.push(request.url()));
    const other = await visit(browser, url);
    await shows(t, region(other.page, 'Operations').getByRole('definition'), '0/s'); // It has polled twice.
    await other.page.close();
    t.same(asked, []);
    await page.evaluate(
      () => delete document.hidden && document.dispatchEvent(new Event('visibilitychange')),
    );
    await shows(t, memberRow(page, 'host'), '1 value');
  });

  await t.test('a stopped node is named as such, over its last figures', async (t) => {
    await host.kill();
    await shows(t, page.getByRole('alert'), /The node has stopped.*is from \d\d:\d\d.*memcli node start/);
    await host.start(['--http-port', new URL(url).port]);
    await button(page, 'Try again')
      .dispatchEvent('click', {}, { timeout: 100 })
      .catch(() => {}); // Unless it is back by itself.
    await shows(t, main, /^(?!.*has stopped).*0 B of 64 MiB/s);
  });

  t.same(beyondFailedRequests(faults), []);
});
