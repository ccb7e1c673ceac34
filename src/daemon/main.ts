import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { asError, MemCloudError, messageOf } from '../base/errors.js';
import { LogFile } from '../base/log-file.js';
import { formatSize } from '../base/units.js';
import { reportStartup } from '../platform/daemon.js';
import { takeLock } from '../platform/lock.js';
import { nextSignal } from '../platform/signals.js';
import { type Home, prepareHome } from '../platform/state-folder.js';
import type { Settings } from './config/settings.js';
import { Daemon } from './daemon.js';
import { handOverUnattended } from './handlers/draining.js';

/** Runs a node until it is told to stop, and then ends the process. */
export async function runDaemon(home: Home, settings: Settings): Promise<never> {
  process.umask(0o077);
  // Little of a request outlives it, so a young generation that grew under load would only add 30 MiB of RSS.
  setFlagsFromString('--semi-space-growth-factor=1');
  let log: LogFile | undefined;
  try {
    prepareHome(home);
    const owner = await takeLock(home.lock);
    if (owner) {
      const message = `A node is already running in ${home.folder}${owner.pid ? `, as process ${owner.pid}` : ''}.`;
      await reportStartup({
        state: 'already-running',
        message: `${message} Stop it first with \`memcli node stop\`.`,
      });
      process.exit(1);
    }
    log = new LogFile(home.log, !process.send);
    await serve(home, settings, log);
    await log.close();
    process.exit(0);
  } catch (error) {
    if (process.send || !(error instanceof MemCloudError))
      log?.warn(`The node could not run: ${describe(error)}`);
    await Promise.all([reportStartup({ state: 'failed', message: messageOf(error) }), log?.close()]);
    process.exit(1);
  }
}

async function serve(home: Home, settings: Settings, log: LogFile): Promise<void> {
  const signalled = nextSignal();
  process.on('unhandledRejection', (error) => log.warn(`Background work failed: ${describe(error)}`));
  process.once('uncaughtException', (error) => {
    log.warn(`The node crashed: ${describe(error)}`);
    void log.close().then(() => process.exit(1));
  });

  const daemon = await Daemon.start(home, settings, log);
  const { name, id, version, addresses } = daemon.info();
  log.info(
    `MemCloud ${version}: ${name} (${id}) offers ${formatSize(settings.memory)} at ${addresses.join(', ')}.`,
  );
  await reportStartup({ state: 'ready' });

  // A second signal cuts the hand-over short.
  const handedOver = signalled.then(() => Promise.race([handOverUnattended(daemon, log), nextSignal()]));
  await Promise.race([handedOver, daemon.stopRequested.promise]);
  await nextTurn(); // The client that asked gets its reply first.
  await daemon.stop();
  log.info('The node has stopped.');
}

function describe(error: unknown): string {
  return error instanceof MemCloudError ? error.message : (asError(error).stack ?? messageOf(error));
}
