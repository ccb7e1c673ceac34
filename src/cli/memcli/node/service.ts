import { namesSetting, SETTING_NAMES, type SettingTexts } from '../../../daemon/config/settings.js';
import { commandFor } from '../../../platform/shipped.js';
import type { StateFolder } from '../../../platform/state-folder.js';
import type { CliCommand } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';
import { environmentFor, NODE_FLAGS, settingFlags, settingsFor } from '../shared/node-flags.js';
import { NodeService } from '../shared/node-service.js';
import { describeNode, probe } from '../shared/probe.js';
import { STOP_FLAGS, stopNode } from './stop.js';

/** PATH is how the node finds npm, for a handler's dependencies. */
const KEPT_VARIABLES = ['PATH', 'MEMCLOUD_HOME', 'MEMCLOUD_SOCKET'];

/** The service's environment: the settings that `node start` would give. An invite is a secret, so it is not stored. */
function keptEnvironment(home: StateFolder, flags: SettingTexts): Record<string, string> {
  const isKept = (variable: string): boolean =>
    KEPT_VARIABLES.includes(variable) ||
    SETTING_NAMES.some((name) => name !== 'join' && namesSetting(variable, name));
  const variables = Object.entries(environmentFor(home, flags));
  return Object.fromEntries(
    variables.flatMap(([name, value]) => (value && isKept(name) ? [[name, value]] : [])),
  );
}

export const installService: CliCommand = {
  usage: 'install-service',
  describe: 'Have systemd or launchd run the node, now and at each login',
  flags: NODE_FLAGS,
  examples: [['memcli node install-service --memory 16gb', 'Always offer 16 GiB to the pool']],
  async run({ args, home, cloud, report }) {
    const { join } = settingsFor(args, home);
    const service = new NodeService(home);
    const { name, file, schedule } = service.manager;
    const env = keptEnvironment(home, settingFlags(args));
    const info = await service.install({ command: commandFor('memnode'), env });
    report(
      { installed: true, manager: name, file, started: info !== undefined },
      `The service is installed, as ${file}.${info ? `\n${describeNode(info)}` : ''}`,
    );
    note(schedule);
    if (!info) {
      note(
        'A node was already running, and keeps its data and settings. `memcli node stop && memcli node start` restarts it as the service.',
      );
    }
    if (join !== undefined) await cloud.admin.join(join);
  },
};

export const uninstallService: CliCommand = {
  usage: 'uninstall-service',
  describe: 'Stop the node if it runs as the service, and remove the service',
  flags: STOP_FLAGS,
  async run(invocation) {
    const { home, report } = invocation;
    const service = new NodeService(home);
    if (!service.isInstalled)
      return report({ installed: false, removed: false }, `No service is installed for ${home.folder}.`);
    // The manager would stop the node even if data were lost. Asked through its socket, the node can refuse.
    const stop = (await service.manager.pid()) === undefined ? undefined : await stopNode(invocation);
    await service.manager.stop();
    await service.remove();
    const runsOn = (await probe(home)).kind === 'absent' ? '' : ' The running node was left alone.';
    report({ installed: false, removed: true }, `The service is removed.${stop ? ` ${stop.text}` : runsOn}`);
  },
};
