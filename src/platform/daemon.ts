/** The lifecycle of a daemon's process, from the inside. background.ts starts and stops one from the outside. */
import { messageOf } from '../base/errors.js';
import { LogFile } from '../base/log-file.js';
import { takeLock } from './lock.js';
import { EXIT } from './processes.js';
import { nextSignal } from './signals.js';
import { type DaemonPaths, prepareStateFolder } from './state-folder.js';

/** What a daemon tells the command that started it in the background, over their IPC channel. */
export type StartupMessage =
  { readonly state: 'ready' } | { readonly state: 'already-running' | 'failed'; readonly message: string };

export interface DaemonProcess {
  readonly log: LogFile;
  /** Resolves at the first signal that asks the process to stop. */
  readonly signalled: Promise<unknown>;
  /** Tells the command that started the daemon that it now accepts requests. */
  readonly reportReady: () => Promise<void>;
}

interface DaemonProgram {
  /** The error message for when another process holds the lock. */
  alreadyRunning(pid: number | undefined): string;
  /** Starts the daemon, and resolves once it has stopped. */
  serve(process: DaemonProcess): Promise<void>;
  /** Called with the error that `serve` threw, while the log is still open. */
  logFailure?(error: unknown, log: LogFile): void;
}

/** Takes the lock, opens the log, runs the daemon, and ends the process. */
export async function runAsDaemon(paths: DaemonPaths, program: DaemonProgram): Promise<never> {
  process.umask(0o077);
  let log: LogFile | undefined;
  try {
    prepareStateFolder(paths);
    const owner = await takeLock(paths.lock);
    if (owner) {
      await reportStartup({ state: 'already-running', message: program.alreadyRunning(owner.pid) });
      process.exit(EXIT.failed);
    }
    log = new LogFile(paths.log, !process.send);
    const reportReady = (): Promise<void> => reportStartup({ state: 'ready' });
    await program.serve({ log, signalled: nextSignal(), reportReady });
    await log.close();
    process.exit(EXIT.done);
  } catch (error) {
    if (log) program.logFailure?.(error, log);
    await Promise.all([reportStartup({ state: 'failed', message: messageOf(error) }), log?.close()]);
    process.exit(EXIT.failed);
  }
}

/** Reports to the command that started this process in the background, or else to the terminal. */
async function reportStartup(message: StartupMessage): Promise<void> {
  if (process.send) await new Promise((resolve) => process.send?.(message, resolve));
  else if (message.state !== 'ready') process.stderr.write(`error: ${message.message}\n`);
}
