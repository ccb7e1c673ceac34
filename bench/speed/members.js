// Work that crosses to another member, on loopback.
import { MiB } from '../../test/support/nodes.js';
import { startBarePair } from './bare-tls.js';
import { uncached } from './clients.js';
import { checkValue, interleave, KEYS, millisecondsOf, rateOf, VALUE } from './rounds.js';

const PIECE = Buffer.concat(Array(256).fill(VALUE));

/** Times gets of keys that only the other member holds, beside bare round trips. */
export async function compareGets([near, far], bare, calls) {
  const keys = [];
  for (const key of KEYS.slice(0, 500)) {
    await near.cloud.set(key, VALUE, { replicas: 1 });
    if ((await near.cloud.inspect(key)).holders.join() === far.name) keys.push(key);
  }
  const cloud = uncached(near);
  const get = async (key) => checkValue(await cloud.get(key));
  const { ours, theirs } = await interleave({
    ours: async () => 1000 / (await rateOf(get, { calls, inFlight: 1, keys })),
    theirs: async () => (1000 * (await bare.roundTrips(calls))) / calls,
  });
  return { unit: 'µs', ours, yardstick: ['Bare TLS', theirs] };
}

/** Rates of a stream from this process's memory to the other member, of reading it back, and of a bare stream. */
export async function compareStreams([near, far], bare, bytes, rounds) {
  const rate = (ms) => bytes / MiB / (ms / 1000);
  let block;
  const store = async () =>
    (block = await near.cloud.storeStream(Array(bytes / PIECE.length).fill(PIECE), far.name));
  const load = async () => {
    let loaded = 0;
    for await (const piece of near.cloud.loadStream(block)) loaded += piece.length;
    if (loaded !== bytes) throw new Error('The stream came back with another length.');
  };
  const { there, back, theirs } = await interleave(
    {
      there: async () => rate(await millisecondsOf(store)),
      async back() {
        const sample = rate(await millisecondsOf(load));
        await near.cloud.free(block);
        return sample;
      },
      theirs: async () => rate(await bare.stream(bytes)),
    },
    { rounds },
  );
  return [there, back].map((ours) => ({ unit: 'MiB/s', ours, yardstick: ['Bare TLS', theirs] }));
}

export async function* remoteGet(lab) {
  const figures = await compareGets(
    await lab.pool({ near: '64mb', far: '64mb' }),
    await startBarePair(lab),
    3000,
  );
  yield { work: 'Get from another member', ...figures };
}

export async function* remoteStream(lab) {
  const nodes = await lab.pool({ near: '64mb', far: '2gb' });
  const [there, back] = await compareStreams(nodes, await startBarePair(lab), 1024 * MiB, 5);
  yield { work: '1 GiB stream to another member', ...there, target: { atLeast: 0.45 } };
  yield { work: '1 GiB stream back', ...back, target: { atLeast: 0.45 } };
}
