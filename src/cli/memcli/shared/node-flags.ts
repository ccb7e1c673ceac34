import {
  namesSetting,
  resolveSettings,
  SETTING_NAMES,
  type SettingName,
  SETTINGS,
  type Settings,
  type SettingTexts,
  variableOf,
} from '../../../daemon/config/settings.js';
import type { StateFolder } from '../../../platform/state-folder.js';
import { type Arguments, asUsage, type Flags } from '../../kit/command.js';

export const NODE_FLAGS: Flags = {
  ...SETTINGS,
  'no-mdns': { describe: 'Do not look for other nodes, or announce this one', isSwitch: true },
};

/** Joins a list flag's values. The trailing comma keeps a member named `1` or `on` from being read as "everyone". */
function listText(values: string[]): string {
  return /^(true|false)$/i.test(values.join()) ? values.join() : `${values.join()},`;
}

export function settingFlags(args: Arguments): SettingTexts {
  const texts: SettingTexts = {};
  for (const name of SETTING_NAMES) {
    if (args.parsed<unknown>(name, SETTINGS[name].parse) === undefined) continue;
    texts[name] = SETTINGS[name].isList ? listText(args.list(name)) : args.text(name);
  }
  if (args.isOn('no-mdns')) texts.mdns = 'false';
  return texts;
}

export function settingsFor(args: Arguments, home: StateFolder): Settings {
  return asUsage(() => resolveSettings(settingFlags(args), process.env, home.config));
}

/** Flags are passed to the daemon as environment variables, so that other users cannot see an invite with `ps`. */
export function environmentFor(home: StateFolder, flags: SettingTexts): NodeJS.ProcessEnv {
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
