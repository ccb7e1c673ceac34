import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { deferred } from '../../src/base/async.ts';
import { NearCachePublisher } from '../../src/daemon/near-cache/publisher.ts';
import { keyRef, watchSlotOf } from '../../src/protocol/ref.ts';

function publisherFor(t, { lease = () => 500, getWatched } = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'memcloud-test-'));
  const [path, watches, warnings] = [join(folder, 'near-cache'), { lease }, []];
  const publisher = new NearCachePublisher(
    path,
    { watches, getWatched },
    { warn: (line) => warnings.push(line) },
  );
  t.teardown(() => (publisher.stop(), fs.rmSync(folder, { recursive: true })));
  return { publisher, watches, warnings, path };
}

t.test('a write that overlaps a read invalidates its result', async (t) => {
  const [found, ref] = [deferred(), keyRef('k')];
  const { publisher, watches, path } = publisherFor(t, { getWatched: () => found.promise });
  publisher.lease();
  const reading = publisher.get(ref);
  watches.onInvalidate(watchSlotOf(ref));
  found.resolve({ value: Buffer.from('old'), watch: { expiresAt: 0, mode: 'pinned' } });
  const { slot, counter } = (await reading).watch;
  t.not(fs.readFileSync(path).readUInt32BE(32 + 4 * slot), counter);
});

t.test('a file that is retired while its lease is being renewed gets no lease', async (t) => {
  const renewed = deferred();
  const { publisher, watches, path } = publisherFor(t, { lease: () => renewed.promise });
  const leasing = publisher.lease();
  watches.onInvalidate('all');
  t.notOk(fs.existsSync(path));
  renewed.resolve(400);
  const [first, second] = [await leasing, await publisher.lease()];
  t.same([first.lease_ms, second.lease_ms], [0, 400]);
  t.not(first.file_id, second.file_id);
});

t.test(
  'if the file can be neither written nor truncated, a write waits until the leases have ended',
  async (t) => {
    const { publisher, watches, warnings } = publisherFor(t);
    const leasedAt = performance.now();
    const { lease_ms } = publisher.lease();
    const { writeSync, ftruncateSync } = fs;
    fs.writeSync = fs.ftruncateSync = () => {
      throw new Error('EROFS');
    };
    syncBuiltinESMExports();
    try {
      watches.onInvalidate(1);
    } finally {
      Object.assign(fs, { writeSync, ftruncateSync });
      syncBuiltinESMExports();
    }
    t.ok(performance.now() - leasedAt >= lease_ms);
    t.match(warnings, [/EROFS/]);
  },
);
