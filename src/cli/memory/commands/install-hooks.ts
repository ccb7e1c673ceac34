import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { badRequest, messageOf } from '../../../base/errors.js';
import { parseEndpoint } from '../../../memory/api/address.js';
import { objectIn } from '../../../memory/capture/claude-code.js';
import { shellWord, withHook } from '../../../memory/capture/hook-settings.js';
import { parsePath } from '../../../memory/config/config.js';
import { memoryPaths } from '../../../memory/shared/paths.js';
import { readTextFile, writePrivateFile } from '../../../platform/files.js';
import { commandFor } from '../../../platform/shipped.js';
import { DEFAULT_HOME, expandPath } from '../../../platform/state-folder.js';
import type { Arguments, CliCommand } from '../../kit/command.js';
import { hint } from '../../kit/terminal.js';

/** It depends on neither the PATH nor the variables that Claude Code is started with. */
function hookCommand(args: Arguments): string {
  const { folder } = memoryPaths();
  const flags = Object.entries({
    config: args.parsed('config', parsePath),
    endpoint: args.parsed('endpoint', parseEndpoint),
  });
  const words = [
    ...commandFor('memory-daemon'),
    'hook',
    ...flags.flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, value])),
  ];
  const home = folder === expandPath(DEFAULT_HOME) ? '' : `MEMCLOUD_HOME=${shellWord(folder)} `;
  return home + words.map(shellWord).join(' ');
}

/** Returns whether that changed anything. A file that is not understood is left as it is. */
function edit(path: string, command: string | undefined): boolean {
  try {
    const settings = objectIn(JSON.parse(readTextFile(path)?.trim() || '{}'));
    if (!settings) throw new Error('it is not a JSON object');
    const edited = withHook(settings, command);
    if (JSON.stringify(edited) === JSON.stringify(settings)) return false;
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writePrivateFile(existsSync(path) ? realpathSync(path) : path, `${JSON.stringify(edited, null, 2)}\n`);
    return true;
  } catch (error) {
    throw badRequest(
      `${path} was left as it is: ${messageOf(error)}.\nMend it, or paste in what \`memory-daemon install-hooks --print\` shows.`,
    );
  }
}

export const installHooks: CliCommand = {
  usage: 'install-hooks',
  describe: 'Have Claude Code record its sessions here',
  flags: {
    settings: { describe: "Claude Code's settings file [default: ~/.claude/settings.json]" },
    print: { describe: 'Print the settings, and change no file', isSwitch: true },
    remove: { describe: 'Take the hooks out again', isSwitch: true },
  },
  examples: [['memory-daemon install-hooks --settings .claude/settings.local.json', 'For this project only']],
  run({ args, report }) {
    const command = args.isOn('remove') ? undefined : hookCommand(args);
    if (args.isOn('print'))
      return report(withHook({}, command), JSON.stringify(withHook({}, command), null, 2));
    const path =
      args.parsed('settings', parsePath) ??
      expandPath(join(process.env.CLAUDE_CONFIG_DIR || '~/.claude', 'settings.json'));
    const changed = edit(path, command);
    const removal = changed ? `Removed the hooks from ${path}.` : `${path} has no hooks of memory-daemon's.`;
    const installation = `${changed ? 'Installed the hooks' : 'The hooks are already'} in ${path}.`;
    report({ path, changed }, command === undefined ? removal : installation);
    if (command !== undefined)
      hint(
        'New sessions of Claude Code are recorded. To add the past ones: memory-daemon import ~/.claude/projects',
      );
  },
};
