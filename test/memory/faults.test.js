// A daemon that is killed, stopped for a while, or short of disk.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import t from 'tap';
import { allEvents, JOBS, MemoryDaemon, message, MINUTE } from '../support/memory.js';
import { inParallel, KiB, Lab, run, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

const lab = Lab.of(t);
const idsOf = (events) => events.map(({ eventId }) => eventId);

/** One value from the database's file, read beside the daemon. */
function inspect({ dbPath }, sql) {
  const database = new Sqlite(join(dbPath, 'memory.db'), { readonly: true });
  try {
    return database.prepare(sql).pluck().get();
  } finally {
    database.close();
  }
}

t.test('every acknowledged event survives SIGKILL, with its outbox entry', async (t) => {
  const daemon = await new MemoryDaemon(lab).start();
  const acknowledged = [];
  const load = inParallel(100_000, 32, async (n) => {
    acknowledged.push((await daemon.client.ingest(message(n, `Event ${n}`))).eventId);
    if (acknowledged.length === 600) process.kill(daemon.info.pid, 'SIGKILL');
  });
  await t.rejects(load, { name: 'MemCloudError' });
  await daemon.start();
  const stored = new Set(idsOf(await allEvents(daemon.client)));
  t.strictSame(
    acknowledged.filter((id) => !stored.has(id)),
    [],
  );
  t.strictSame(
    [inspect(daemon, 'SELECT count(*) FROM outbox'), daemon.info.eventCount],
    [stored.size, stored.size],
  );
});

t.test(
  'a job that is killed halfway goes on at the next start, and ingestion goes on beside it',
  async (t) => {
    const [daemon, calm] = await Promise.all([new MemoryDaemon(lab).start(), new MemoryDaemon(lab).start()]);
    const round = (minute) =>
      Array.from({ length: 700 }, (_, day) =>
        message(
          Date.UTC(2024, 0, 1 + day) + minute * MINUTE,
          `Topic${day} moved on in step${minute}. It has part${day % 9} too.`,
        ),
      );
    const [first, second] = [round(0), round(1)];
    await daemon.client.ingestBatch(first);
    await daemon.client.updateToc();
    await daemon.client.ingestBatch(second);
    const left = {
      'outbox-processor': `SELECT count(*) FROM outbox JOIN events USING (seq) WHERE session = 's'`,
      'segment-summarizer': `SELECT count(*) FROM toc WHERE state = 'stale' AND level = 5`,
      'hourly-rollup': `SELECT count(*) FROM toc WHERE state = 'stale' AND level < 5`,
    };
    const beside = [];
    for (const job of JOBS) {
      const all = inspect(daemon, left[job]);
      const cutShort = t.rejects(daemon.client.runJob(job));
      // Each of these is answered between two slices, so the job cannot get far ahead of the loop.
      while (inspect(daemon, left[job]) === all && beside.length < 5000) {
        beside.push(message(beside.length, 'Meanwhile.', { sessionId: 'beside' }));
        await daemon.client.ingest(beside.at(-1));
      }
      await daemon.kill();
      await cutShort;
      t.ok(inspect(daemon, left[job]) > 0 && inspect(daemon, left[job]) < all, `${job} was under way`);
      await daemon.start();
      await until(`${job} has caught up`, async () => (await daemon.job(job)).runCount === 1);
      t.equal(inspect(daemon, left[job]), 0);
    }
    await calm.client.ingestBatch([...first, ...second, ...beside]);
    await Promise.all([daemon.runJobs(), calm.runJobs()]);
    const tree = `SELECT group_concat(json_array(id, start_ms, end_ms, events, outline) ORDER BY id) FROM toc`;
    t.ok(inspect(daemon, tree) === inspect(calm, tree), 'the tree is that of a daemon that was left alone');
    t.equal((await daemon.client.search('topic699')).length, 2);
    t.equal(inspect(daemon, 'PRAGMA integrity_check'), 'ok');
  },
);

t.test('jobs run by themselves, a pause outlasts a restart, and a missed time is made up for', async (t) => {
  const daemon = await new MemoryDaemon(lab, {
    schedules: Object.fromEntries(JOBS.map((job) => [job, '* * * * * *'])),
  }).start();
  await daemon.client.pauseJob('hourly-rollup');
  await daemon.client.ingest(message('2026-01-30', 'Filed without being asked.'));
  await until('it is filed', async () => (await daemon.client.getTocRoot()).length === 1);
  const [rollup, { nextRunMs }] = [await daemon.job('hourly-rollup'), await daemon.job('outbox-processor')];
  await daemon.kill('SIGTERM');
  const runs = inspect(daemon, `SELECT status ->> 'runCount' FROM jobs WHERE name = 'outbox-processor'`);
  await until('two times have passed', () => Date.now() > nextRunMs + 1000);
  daemon.configure('');
  await daemon.start();
  await until('it has run', async () => (await daemon.job('outbox-processor')).runCount > runs);
  t.equal((await daemon.job('outbox-processor')).runCount, runs + 1);
  t.hasStrict(await daemon.job('hourly-rollup'), { isPaused: true, runCount: rollup.runCount });
});

t.test(
  'a full disk gives an error, leaves what is there readable, and is over when there is room',
  needs({ root: true }),
  async (t) => {
    const [disk, daemon] = [lab.path('disk'), new MemoryDaemon(lab)];
    mkdirSync(disk);
    t.equal((await run(['mount', '-t', 'tmpfs', '-o', 'size=6m', 'tmpfs', disk])).code, 0);
    t.teardown(() => daemon.dispose().then(() => run(['umount', '--lazy', disk])));
    writeFileSync(join(disk, 'ballast'), Buffer.alloc(5000 * KiB));
    await daemon.start('--db-path', (daemon.dbPath = join(disk, 'db')));
    const stored = [];
    const fill = async () => {
      while (stored.length < 1000)
        stored.push(
          (await daemon.client.ingest(message(stored.length, 'Some words. '.repeat(1000)))).eventId,
        );
    };
    await t.rejects(fill(), {
      message: /disk is full\. What was stored before is safe/,
      cause: { code: 13 },
    });
    t.match(await daemon.client.runJob('outbox-processor'), {
      lastResult: 2,
      lastError: /disk is full/,
      errorCount: 1,
    });
    t.strictSame(idsOf(await allEvents(daemon.client)), stored);

    rmSync(join(disk, 'ballast'));
    t.ok((await daemon.client.ingest(message(5000, 'Room again.'))).created);
    await daemon.runJobs();
    t.equal((await daemon.client.search('words', 100)).length, stored.length);
    t.equal(inspect(daemon, 'PRAGMA integrity_check'), 'ok');
  },
);

t.test('a database of a later version, or a file that is none, is refused and left as it is', async (t) => {
  const daemon = new MemoryDaemon(lab);
  mkdirSync(daemon.dbPath, { recursive: true });
  new Sqlite(join(daemon.dbPath, 'memory.db')).exec('PRAGMA user_version = 999').close();
  t.match(await daemon.cli(['start']), { code: 1, stderr: 'was written by a later MemCloud' });
  t.equal(inspect(daemon, 'PRAGMA user_version'), 999);
  t.match(await daemon.cli(['start', '--db-path', join(daemon.dbPath, 'memory.db')]), {
    code: 1,
    stderr: 'it is a file',
  });
});
