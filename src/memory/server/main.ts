import { rmSync } from 'node:fs';
import { settledWithin } from '../../base/async.js';
import { SECOND } from '../../base/units.js';
import { type DaemonProcess, runAsDaemon } from '../../platform/daemon.js';
import { VERSION } from '../../protocol/version.js';
import { publishAddress } from '../api/address.js';
import type { Config } from '../config/config.js';
import { logFrom } from '../shared/log.js';
import type { MemoryPaths } from '../shared/paths.js';
import { openEngine } from './engine.js';
import { listen } from './grpc.js';

/** How long a stopping daemon waits for the calls under way. */
const DRAIN_MS = 2 * SECOND;

/** Runs the memory daemon until a signal stops it, and then ends the process. */
export function runDaemon(home: MemoryPaths, config: Config): Promise<never> {
  return runAsDaemon(home, {
    alreadyRunning: () =>
      `A memory daemon is already running in ${home.folder}. Stop it first with \`memory-daemon stop\`.`,
    serve: (daemon) => serve(home, config, daemon),
  });
}

async function serve(home: MemoryPaths, config: Config, daemon: DaemonProcess): Promise<void> {
  const log = logFrom(config.logLevel, (level, message) => daemon.log.write(level, message));
  const { dbPath, timezone = 'UTC', model } = config;
  const engine = await openEngine(config, { timezone: () => timezone, spoolFolder: home.spool, log });
  const { server, port, endpoints } = await listen(engine.service, config.port, log);
  publishAddress(home, { pid: process.pid, port, endpoints, dbPath });
  engine.scheduler.start();
  log.info(`MemCloud ${VERSION}: agent memory in ${dbPath}, at ${endpoints.join(' and ')}.`);
  if (model) log.info(`Summaries are written by ${model.chatModel} at ${new URL(model.baseUrl).origin}.`);
  await daemon.reportReady();

  await daemon.signalled;
  const drained = new Promise((resolve) => server.tryShutdown(resolve));
  await engine.interrupt();
  await settledWithin([drained], DRAIN_MS);
  server.forceShutdown();
  engine.close();
  rmSync(home.address, { force: true });
  log.info('The memory daemon has stopped.');
}
