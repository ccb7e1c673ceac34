import { rmSync } from 'node:fs';
import { settledWithin } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import { LogFile } from '../../base/log-file.js';
import { SECOND } from '../../base/units.js';
import { reportStartup } from '../../platform/daemon.js';
import { takeLock } from '../../platform/lock.js';
import { nextSignal } from '../../platform/signals.js';
import { prepareHome } from '../../platform/state-folder.js';
import { VERSION } from '../../protocol/version.js';
import { publishAddress } from '../api/address.js';
import type { Config } from '../config.js';
import type { MemoryHome } from '../home.js';
import { logFrom, type MemoryLog } from '../log.js';
import { openEngine } from './engine.js';
import { listen } from './grpc.js';

/** How long a stopping daemon waits for the calls under way. */
const MEMORY_DRAIN_MS = 2 * SECOND;

/** Runs the memory daemon until a signal stops it, and then ends the process. */
export async function runDaemon(home: MemoryHome, config: Config): Promise<never> {
  process.umask(0o077);
  try {
    prepareHome(home);
    const owner = await takeLock(home.lock);
    if (owner) {
      const message = `A memory daemon is already running in ${home.folder}. Stop it first with \`memory-daemon stop\`.`;
      await reportStartup({ state: 'already-running', message });
      process.exit(1);
    }
    const file = new LogFile(home.log, !process.send);
    await serve(
      home,
      config,
      logFrom(config.logLevel, (level, message) => file.write(level, message)),
    );
    await file.close();
    process.exit(0);
  } catch (error) {
    await reportStartup({ state: 'failed', message: messageOf(error) });
    process.exit(1);
  }
}

async function serve(home: MemoryHome, config: Config, log: MemoryLog): Promise<void> {
  const signalled = nextSignal();
  const { dbPath, timezone = 'UTC', model } = config;
  const engine = await openEngine(config, { timezone: () => timezone, spoolFolder: home.spool, log });
  const { server, port, endpoints } = await listen(engine.service, config.port, log);
  publishAddress(home, { pid: process.pid, port, endpoints, dbPath });
  engine.scheduler.start();
  log.info(`MemCloud ${VERSION}: agent memory in ${dbPath}, at ${endpoints.join(' and ')}.`);
  if (model) log.info(`Summaries are written by ${model.chatModel} at ${new URL(model.baseUrl).origin}.`);
  await reportStartup({ state: 'ready' });

  await signalled;
  const drained = new Promise((resolve) => server.tryShutdown(resolve));
  await engine.interrupt();
  await settledWithin([drained], MEMORY_DRAIN_MS);
  server.forceShutdown();
  engine.close();
  rmSync(home.address, { force: true });
  log.info('The memory daemon has stopped.');
}
