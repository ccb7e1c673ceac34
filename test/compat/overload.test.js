// The first release has no budgets, so it sends all its calls at once.
import t from 'tap';
import { Lab, linked } from '../support/nodes.js';
import { bytesFor, numbered, untilNo, writeAll } from '../support/pool.js';
import { testEachRelease } from '../support/releases.js';
import { CURRENT, startOn } from './support.js';

const [CLIENTS, VALUE_BYTES] = [30, 250_000];

testEachRelease(t, async (t, old) => {
  const lab = Lab.of(t);
  const [reader, holder] = await Promise.all([
    startOn(old, lab.node('reader'), ['-m', '1mb']),
    startOn(CURRENT, lab.node('holder'), ['-m', '256mb']),
  ]);
  await reader.join(holder);
  await linked([reader, holder]);
  await untilNo([reader, holder], 'catchingUp');
  t.has(await holder.cloud.peers(), [{ name: 'reader', link: 'libp2p', version: null }]);

  const keys = numbered('large:', 200);
  await writeAll(holder, keys, VALUE_BYTES, { replicas: 1 });
  const values = keys.map((key) => bytesFor(key, VALUE_BYTES));
  const readAll = async () => {
    const client = new old.sdk.MemCloud({ socket: reader.socket, timeoutMs: 120_000 });
    const isRight = async (key, at) => (await client.get(key))?.equals(values[at]);
    return Promise.all(keys.map(isRight)).finally(() => client.close());
  };
  const results = (await Promise.all(Array.from({ length: CLIENTS }, readAll))).flat();
  t.equal(results.filter(Boolean).length, CLIENTS * keys.length, 'every read gets its value');
  t.notMatch((await holder.cli(['logs'])).stdout, /Disconnected/);
});
