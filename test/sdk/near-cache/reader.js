// The program behind `Reader` in support.js. It ends with its standard input.
import { openSync, readSync, writeSync } from 'node:fs';
import { MemCloud } from 'memcloud';

const MAX_RUN_MS = 120_000;
const MAX_REPORTS = 10;

const [socket, key, floorPath] = process.argv.slice(2);
const cloud = new MemCloud(socket);
const [floorFile, floor] = [openSync(floorPath), Buffer.alloc(1)];
let [lastHit, reports, isStopped] = [0, 0, false];
process.stdin.on('end', () => (isStopped = true)).resume();

while (!isStopped && reports < MAX_REPORTS && performance.now() < MAX_RUN_MS) {
  readSync(floorFile, floor, 0, 1, 0);
  const { hits } = cloud.nearCacheStats();
  // A node that is down gives errors, and a lone one that has restarted gives misses.
  const [version] = (await cloud.get(key).catch(() => null)) ?? [];
  if (version < floor[0]) {
    reports++;
    writeSync(2, `It read version ${version} after ${floor[0]} was acknowledged.\n`);
  } else if (version > lastHit && cloud.nearCacheStats().hits > hits) {
    writeSync(1, `hit ${(lastHit = version)}\n`);
  }
}
