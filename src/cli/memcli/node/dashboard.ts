import { openInBrowser } from '../../../platform/browser.js';
import type { CliCommand } from '../../kit/command.js';
import { hint, note } from '../../kit/terminal.js';

export const dashboard: CliCommand = {
  usage: 'dashboard',
  describe: 'Open a live page of the pool in a browser',
  flags: { 'no-open': { describe: 'Only print its URL, as --json does', isSwitch: true } },
  examples: [
    ['memcli dashboard', 'Members, keys, services and join requests'],
    ['memcli dashboard --no-open', 'For another browser, or a forwarded port'],
  ],
  async run({ args, cloud, report }) {
    const { apiUrl, dashboardUrl, onceUrl } = await cloud.admin.openHttp();
    report({ url: dashboardUrl }, dashboardUrl);
    hint("\nThe URL holds the node's token. Whoever has it on this machine can do all that memcli can.");
    if (args.isOn('no-open') || args.isOn('json') || (await openInBrowser(onceUrl))) return;
    const { host, port } = new URL(apiUrl);
    note(
      `No browser could be opened here. Open the URL yourself; from another machine, after \`ssh -L ${port}:${host} HOST\`.`,
    );
  },
};
