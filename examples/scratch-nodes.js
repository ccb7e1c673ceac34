// Throwaway nodes for the examples: on loopback, in temporary state folders, and gone when this process ends.
import { execFile, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { MemCloud } from 'memcloud';

const START_TIMEOUT_MS = 30_000;

const program = (name) => fileURLToPath(new URL(`../bin/${name}`, import.meta.url));

/** Without the user's own settings, so that nothing here can reach their node. */
const baseEnv = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^MEMCLOUD_/.test(name)));

export class ScratchNodes {
  #daemons = [];

  constructor() {
    // A signal would otherwise end the process with no 'exit' event. An uncaught error does emit one.
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(signal, () => process.exit(128 + constants.signals[signal]));
    }
    this.folder = mkdtempSync(join(tmpdir(), 'memcloud-example-'));
    process.on('exit', () => {
      for (const daemon of this.#daemons) daemon.kill('SIGKILL');
      rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
    });
  }

  /** Resolves once the node answers, with an SDK client and a `memcli` of its own. */
  async start(name, memory) {
    const home = join(this.folder, name);
    const env = { ...baseEnv, MEMCLOUD_HOME: home };
    const flags = ['--name', name, '--memory', memory, '--host', '127.0.0.1', '--port', '0'];
    const daemon = spawn(process.execPath, [program('memnode'), ...flags], { env, stdio: 'ignore' });
    daemon.unref();
    this.#daemons.push(daemon);

    const cloud = new MemCloud(join(home, 'memcloud.sock'));
    const memcli = (...args) => runMemcli(args, { env, cwd: this.folder });
    for (const deadline = Date.now() + START_TIMEOUT_MS; ; await sleep(50)) {
      try {
        return { ...(await cloud.admin.info()), cloud, memcli };
      } catch (cause) {
        const isStarting = cause.code === 'NOT_RUNNING' && daemon.exitCode === null && Date.now() < deadline;
        if (!isStarting) throw new Error(`The node "${name}" did not start.`, { cause });
      }
    }
  }
}

/** Resolves with what the command printed. */
function runMemcli(args, options) {
  return new Promise((resolve, reject) => {
    execFile(process.execPath, [program('memcli'), ...args], options, (error, stdout, stderr) => {
      if (error) reject(new Error(`memcli ${args.join(' ')} failed. ${stderr}`));
      else resolve(stdout.trimEnd());
    });
  });
}
