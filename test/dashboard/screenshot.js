// Takes docs/guides/dashboard.png: four real nodes on loopback, under a minute of made-up load.
import { setTimeout as sleep } from 'node:timers/promises';
import { inParallel, KiB, Lab, MiB, ROOT } from '../support/nodes.js';
import { dashboardUrl, launchChromium, visit } from './browser.js';

const MEMORIES = { workstation: '1gb', 'build-box': '768mb', laptop: '512mb', 'mini-pc': '256mb' };
const ROUNDS = 500;
const ROUND_MS = 130;

const lab = new Lab();
const browser = await launchChromium();
try {
  const nodes = await lab.pool(MEMORIES);
  const through = (n) => nodes[n % nodes.length].cloud;
  await inParallel(1800, 8, (n) => through(n).set(`frame:${n}`, Buffer.alloc(220 * KiB)));
  await inParallel(1800, 8, (n) => through(n).set(`tile:${n}`, Buffer.alloc(200 * KiB), { mode: 'cache' }));
  await through(0).set('backup.tar', Buffer.alloc(180 * MiB), { peer: 'build-box' });

  const options = { viewport: { width: 1208, height: 600 }, deviceScaleFactor: 1.5 };
  const { page } = await visit(browser, await dashboardUrl(nodes[0]), options);
  for (let round = 0; round < ROUNDS; round++) {
    const count = 24 + 10 * Math.sin(round / 30) + 6 * Math.sin(round / 11);
    const session = () => `session:${Math.floor(Math.random() * 400)}`;
    const use = (n) =>
      n % 4 === round % 4 ? through(n).set(session(), Buffer.alloc(8 * KiB)) : through(n).get(session());
    await Promise.all([inParallel(count, 8, use), sleep(ROUND_MS)]);
  }
  await page.screenshot({ path: `${ROOT}docs/guides/dashboard.png`, fullPage: true });
} finally {
  await Promise.all([browser.close(), lab.close()]);
}
