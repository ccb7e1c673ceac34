import { writeFileSync } from 'node:fs';
import t from 'tap';
import { Lab } from '../support/nodes.js';
import { deploy, servicePool, WILLING } from '../support/services.js';
import {
  button,
  dashboardUrl,
  goTo,
  launchChromium,
  NARROW,
  NEEDS_CHROMIUM,
  nextUpdate,
  region,
  shows,
  sidewaysScroll,
  tabTo,
  visit,
} from './browser.js';

/** Each is long, has nowhere to break, and would make an `<em>` if it were taken for HTML. */
const markup = (word) => `<em>${word}</em><img/src=x/onerror=alert(1)>`.padEnd(64, 'W');

t.test("other people's text stays text, and fits a narrow window", NEEDS_CHROMIUM, async (t) => {
  const lab = Lab.of(t);
  const browser = await launchChromium();
  t.teardown(() => browser.close());
  const [[node], asker, friend] = await Promise.all([
    servicePool(lab, { [markup('member')]: WILLING }),
    lab.start(markup('asker')),
    lab.start(markup('friend')),
  ]);
  const { page, faults } = await visit(browser, await dashboardUrl(node), { viewport: NARROW });
  const main = page.getByRole('main');
  const isHarmless = async (t) => {
    t.equal(await page.locator('em, main img').count(), 0, 'no element was made of it');
    t.equal(await sidewaysScroll(page), 0, 'nothing sticks out');
  };

  await t.test('in the names of members, and of devices that ask to join', async (t) => {
    await friend.join(asker);
    await asker.json('connect', node.address, '--no-wait');
    await shows(t, main, `${markup('asker')} asks to join`);
    await shows(t, main, `It brings along: ${markup('friend')}`);
    await shows(t, region(page, 'Members'), markup('member'));
    await isHarmless(t);
    await button(page, 'Deny').first().click();
    await shows(t, page.getByRole('status'), 'Denied <em>');
    await isHarmless(t);
  });

  await t.test('in keys and values', async (t) => {
    await node.cloud.set(`${markup('key')}\u202e?#%`, `<script>alert(1)</script>${markup('value')}`);
    await goTo(page, 'Keys');
    await button(page, `${markup('key')}\\u202e?#%`).click();
    await shows(t, region(page, 'Value'), `<script>alert(1)</script>${markup('value')}`);
    await isHarmless(t);
  });

  await t.test('in the logs and errors of a service, beside its workers, queue and latency', async (t) => {
    await deploy(lab, node, { name: 'reports', concurrency: 1, maxWorkers: 1 });
    await deploy(lab, node, { name: 'reports', init: `throw new Error('${markup('error')}')` });
    await node.run.invoke('reports', { log: markup('log') });
    for (let n = 0; n < 3; n++) await node.run.submit('reports', { gate: lab.path('gate') });
    await goTo(page, 'Services');
    await shows(t, page.getByRole('log'), markup('log'));
    await shows(t, region(page, 'reports').getByRole('alert'), markup('error'));
    await shows(t, region(page, 'reports'), /Median latency[\d.]+ m?s.*Running1Queued2/);
    await shows(t, region(page, 'Workers'), `${markup('member')}ready`);
    await isHarmless(t);
  });

  await t.test('the log holds still while some of it is selected', async (t) => {
    const log = page.getByRole('log');
    await log.getByText(markup('log')).selectText();
    writeFileSync(lab.path('gate'), '');
    await node.run.invoke('reports', { log: 'a later line' });
    await nextUpdate(page, 'ServiceLogs');
    t.equal(await page.evaluate(() => String(getSelection())), markup('log'));
    t.notMatch(await log.textContent(), 'a later line');
    await button(page, 'Follow again').click();
    await shows(t, log, 'a later line');
  });

  await t.test('the log follows on in a narrower window, and pauses when it is scrolled back', async (t) => {
    const log = page.getByRole('log');
    await page.setViewportSize({ width: 1280, height: 900 });
    await node.run.invoke('reports', { log: `${markup('line')}\n`.repeat(30) });
    await shows(t, log, markup('line'));
    await page.setViewportSize(NARROW);
    await node.run.invoke('reports', { log: 'the last line' });
    await shows(t, log, 'the last line');
    await log.press('Home');
    await shows(t, region(page, 'Logs'), 'Paused');
  });

  await t.test('the theme follows the system until one is chosen, which a reload keeps', async (t) => {
    const isDark = () =>
      page.evaluate(() => /\d+/.exec(getComputedStyle(document.body).backgroundColor)[0] < 128);
    t.equal(await isDark(), false);
    await page.emulateMedia({ colorScheme: 'dark' });
    t.equal(await isDark(), true);
    await tabTo(page, page.getByRole('radio', { name: 'System theme' }));
    await page.keyboard.press('ArrowRight');
    t.equal(await isDark(), false);
    await page.reload();
    await shows(t, main, 'reports');
    t.equal(await isDark(), false);
  });

  t.same(faults, [], 'no error, no breach of the policy and no request to another origin');
});
