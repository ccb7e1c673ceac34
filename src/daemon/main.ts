import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { asError, MemCloudError, messageOf } from '../base/errors.js';
import { formatSize } from '../base/units.js';
import { type DaemonProcess, runAsDaemon } from '../platform/daemon.js';
import { nextSignal } from '../platform/signals.js';
import type { StateFolder } from '../platform/state-folder.js';
import type { Settings } from './config/settings.js';
import { Daemon } from './daemon.js';
import { drainUnattended } from './handlers/draining.js';

/** Runs a node until it is told to stop, and then ends the process. */
export function runDaemon(home: StateFolder, settings: Settings): Promise<never> {
  // Requests leave few live objects behind, so letting the young generation grow would only add 30 MiB of RSS.
  setFlagsFromString('--semi-space-growth-factor=1');
  return runAsDaemon(home, {
    alreadyRunning: (pid) =>
      `A node is already running in ${home.folder}${pid ? `, as process ${pid}` : ''}. Stop it first with \`memcli node stop\`.`,
    serve: (daemonProcess) => serve(home, settings, daemonProcess),
    logFailure(error, log) {
      // In the foreground the log goes to the terminal too, where the user would see an expected error twice.
      if (process.send || !(error instanceof MemCloudError))
        log.warn(`The node could not run: ${describe(error)}`);
    },
  });
}

async function serve(
  home: StateFolder,
  settings: Settings,
  { log, signalled, reportReady }: DaemonProcess,
): Promise<void> {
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
  await reportReady();

  // A second signal stops the node without waiting for the drain to finish.
  const drained = signalled.then(() => Promise.race([drainUnattended(daemon, log), nextSignal()]));
  await Promise.race([drained, daemon.stopRequested.promise]);
  await nextTurn(); // The client that asked gets its reply first.
  await daemon.stop();
  log.info('The node has stopped.');
}

function describe(error: unknown): string {
  return error instanceof MemCloudError ? error.message : (asError(error).stack ?? messageOf(error));
}
