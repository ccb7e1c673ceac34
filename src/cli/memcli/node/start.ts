import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../base/errors.js';
import type { SettingTexts } from '../../../daemon/config/settings.js';
import { START_TIMEOUT_MS, startInBackground } from '../../../platform/background.js';
import { commandFor } from '../../../platform/shipped.js';
import type { StateFolder } from '../../../platform/state-folder.js';
import type { NodeInfo } from '../../../sdk/index.js';
import type { CliCommand } from '../../kit/command.js';
import { hint, note } from '../../kit/terminal.js';
import { environmentFor, NODE_FLAGS, settingFlags, settingsFor } from '../shared/node-flags.js';
import { NodeService } from '../shared/node-service.js';
import { describeNode, probe } from '../shared/probe.js';

const POLL_MS = 50;

/** Returns false if another node is using the state folder already. */
function spawnDaemon(home: StateFolder, flags: SettingTexts): Promise<boolean> {
  return startInBackground(commandFor('memnode'), home, {
    env: environmentFor(home, flags),
    ifSilent: 'The node did not start. `memcli logs` says why.',
  });
}

async function ensureRunning(
  home: StateFolder,
  flags: SettingTexts,
): Promise<{ info: NodeInfo; started: boolean }> {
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

/** Starts the node through its service, if one is installed and this command gives no settings of its own. */
async function startService(home: StateFolder, hasSettings: boolean): Promise<NodeInfo | undefined> {
  const service = new NodeService(home);
  if (!service.isInstalled || (await probe(home)).kind !== 'absent') return undefined;
  const obstacle = hasSettings
    ? '`memcli node install-service` takes the same flags.'
    : await service.manager.check().catch(messageOf);
  if (obstacle === undefined) return service.start();
  note(`warning: This node starts outside its service, and without the service's settings. ${obstacle}`);
  return undefined;
}

export const nodeStart: CliCommand = {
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
    const hasSettings = Object.keys(flags).some((name) => name !== 'join');
    const asService = await startService(home, hasSettings);
    const { info, started } = asService
      ? { info: asService, started: true }
      : await ensureRunning(home, flags);
    if ((asService || !started) && flags.join !== undefined) await cloud.admin.join(flags.join);
    report(info, describeNode(info));
    if (!started) {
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
