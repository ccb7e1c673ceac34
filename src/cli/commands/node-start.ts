import { spawn } from 'node:child_process';
import { openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { badRequest, MemCloudError } from '../../protocol/errors.js';
import { type Home, prepareHome } from '../../protocol/home.js';
import { START_TIMEOUT_MS } from '../../protocol/limits.js';
import { namesSetting, type SettingName, type SettingTexts, variableOf } from '../../protocol/settings.js';
import { commandFor } from '../../protocol/shipped.js';
import type { StartupMessage } from '../../protocol/startup.js';
import type { NodeInfo } from '../../sdk/index.js';
import type { Command } from '../command.js';
import { NODE_FLAGS, settingFlags, settingsFor } from '../node-flags.js';
import { describeNode, probe } from '../probe.js';
import { hint, note } from '../terminal.js';

const POLL_MS = 50;

/** Flags reach the daemon as variables, where other users' `ps` does not show an invite. */
function environmentFor(home: Home, flags: SettingTexts): NodeJS.ProcessEnv {
  const given = Object.entries(flags) as [SettingName, string][];
  const inherited = Object.entries(process.env).filter(
    ([key]) => !given.some(([name]) => namesSetting(key, name)),
  );
  return {
    ...Object.fromEntries([...inherited, ...given.map(([name, text]) => [variableOf(name), text] as const)]),
    MEMCLOUD_HOME: home.folder,
    MEMCLOUD_SOCKET: home.socket,
  };
}

/** Returns false if another node had the home already. */
async function spawnDaemon(home: Home, flags: SettingTexts): Promise<boolean> {
  prepareHome(home);
  const [program, ...args] = commandFor('memnode');
  const child = spawn(program, args, {
    cwd: '/',
    detached: true,
    env: environmentFor(home, flags),
    stdio: ['ignore', 'ignore', openSync(home.log, 'a', 0o600), 'ipc'], // For what Node itself says in a crash.
  });
  const exited = new Promise((resolve) => child.once('close', resolve));
  const outcome = await Promise.race([
    new Promise<StartupMessage>((resolve, reject) => child.once('message', resolve).once('error', reject)),
    exited.then(() => undefined),
    sleep(START_TIMEOUT_MS, undefined, { ref: false }).then(() => void child.kill('SIGKILL')),
  ]);
  if (outcome?.state === 'ready') {
    child.disconnect();
    child.unref();
    return true;
  }
  await exited;
  if (outcome?.state === 'already-running') return false;
  throw outcome
    ? badRequest(outcome.message)
    : new MemCloudError('UNAVAILABLE', 'The node did not start. `memcli logs` says why.');
}

async function ensureRunning(home: Home, flags: SettingTexts): Promise<{ info: NodeInfo; started: boolean }> {
  let started = false;
  for (const deadline = performance.now() + START_TIMEOUT_MS / 3; ;) {
    const found = await probe(home);
    if (found.kind === 'running') return { info: found.info, started };
    if (found.kind === 'absent' && !started) started = await spawnDaemon(home, flags);
    else if (found.kind === 'absent' || found.error.code === 'TIMEOUT' || performance.now() > deadline)
      throw found.error;
    else await sleep(POLL_MS); // Another start is under way.
  }
}

export const nodeStart: Command = {
  usage: 'start',
  describe: 'Start the node in the background',
  flags: NODE_FLAGS,
  examples: [
    ['memcli node start --name desktop --memory 16gb', 'Offer 16 GiB to the pool'],
    ['memcli node start --join mc1_…', 'Start, and join with an invite'],
  ],
  async run({ args, home, cloud, report }) {
    settingsFor(args, home); // Bad settings are reported from here, with the names that they were given under.
    const flags = settingFlags(args);
    const { info, started } = await ensureRunning(home, flags);
    if (!started && flags.join !== undefined) await cloud.admin.join(flags.join);
    report(info, describeNode(info));
    if (!started) {
      const hasSettings = Object.keys(flags).some((name) => name !== 'join');
      note(
        `It was already running${hasSettings ? ', and keeps its settings. To change them, `memcli node stop` first' : ''}.`,
      );
    } else if (info.discovery.state === 'failed') {
      note(`warning: mDNS could not start: ${info.discovery.reason}. Pair with \`memcli invite\` instead.`);
    } else if ((await cloud.peers()).length === 0) {
      const next =
        info.discovery.state === 'on'
          ? 'Start a node on another machine, and run `memcli consent` on both.'
          : 'Add another node with `memcli invite`.';
      hint(`\n${next}`);
    }
  },
};
