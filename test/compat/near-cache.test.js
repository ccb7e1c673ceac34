import t from 'tap';
import { clientOf, read, untilHit } from '../sdk/near-cache/support.js';
import { Lab, linked } from '../support/nodes.js';
import { numbered } from '../support/pool.js';
import { testEachRelease } from '../support/releases.js';
import { CURRENT, startOn } from './support.js';

/** Overwrites keys through `writer`, and returns the reads through `cloud` that did not give the new value. */
async function staleReads(writer, cloud) {
  const stale = [];
  for (const key of numbered('key:', 12)) {
    for (const value of numbered('value:', 5)) {
      await writer.cloud.set(key, value);
      for (let again = 0; again < 3; again++) if ((await read(cloud, key)).text !== value) stale.push(key);
    }
  }
  return stale;
}

testEachRelease(t, async (t, old) => {
  const lab = Lab.of(t);
  const [older, newer] = await Promise.all([
    startOn(old, lab.node('older')),
    startOn(CURRENT, lab.node('newer')),
  ]);
  const [ofOlder, ofNewer] = [clientOf(t, older), clientOf(t, newer)];

  await t.test('a client of an old node reads without its near cache', async (t) => {
    t.same(await staleReads(older, ofOlder), []);
    t.hasStrict(ofOlder.nearCacheStats(), { hits: 0, entries: 0 });
  });

  await t.test(
    "an old member's writes are seen at once, also of values cached before it joined",
    async (t) => {
      await newer.cloud.set('key:0', 'before');
      await untilHit(ofNewer, 'key:0');
      await older.join(newer);
      await linked([older, newer]);
      t.same(await staleReads(older, ofNewer), []);
    },
  );

  await t.test('both clients get hits once the old node is upgraded', async (t) => {
    await older.stop();
    await startOn(CURRENT, older);
    await linked([older, newer]);
    for (const cloud of [ofOlder, ofNewer]) t.equal(await untilHit(cloud, 'key:0'), 'value:4');
  });
});
