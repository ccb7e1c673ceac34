/** Finds a setting's text in the environment or the config file. It is apart from config.ts so that a hook loads little. */
import { dirname, join } from 'node:path';
import { badRequest, messageOf } from '../../base/errors.js';
import { normalizeKey, quote } from '../../base/text.js';
import { expandPath } from '../../platform/state-folder.js';
import { isTomlTable, readTomlFile, type TomlTable } from '../../platform/toml.js';

const CONFIG_VERSION = 1;

export class ConfigFile {
  readonly path: string;
  /** The file's values, by their normalized `table.key`. */
  private readonly entries = new Map<string, { key: string; value: unknown; isUsed: boolean }>();

  /** A file that is named must exist. */
  constructor(named: string | undefined) {
    const configHome = process.env.XDG_CONFIG_HOME || '~/.config';
    this.path = expandPath(named ?? join(configHome, 'agent-memory/config.toml'));
    const advice = 'Write a setting a line, with text in straight quotes: timezone = "Europe/Paris"';
    this.add('', readTomlFile(this.path, advice, { mustExist: named !== undefined }));
    if ((this.get('version', Number) ?? CONFIG_VERSION) !== CONFIG_VERSION)
      throw badRequest(`${this.path}: this MemCloud reads version ${CONFIG_VERSION} only. Upgrade it.`);
  }

  /**
   * `summarizer.model` is `MEMCLOUD_MEMORY_SUMMARIZER_MODEL`, or else `model` under `[summarizer]`.
   *
   * @param parse Is also given the folder that a relative path counts from.
   */
  get<T>(key: string, parse: (text: string, folder: string) => T): T | undefined {
    const variable = `MEMCLOUD_MEMORY_${key.toUpperCase().replace(/[.-]/g, '_')}`;
    const [fromEnv, entry] = [process.env[variable], this.entries.get(normalizeKey(key))];
    if (entry) entry.isUsed = true;
    try {
      if (fromEnv) return parse(fromEnv.trim(), '.');
      const value = entry?.value ?? '';
      if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean')
        throw new Error('Give it one value, in quotes.');
      return value === '' ? undefined : parse(String(value).trim(), dirname(this.path));
    } catch (error) {
      throw badRequest(`${fromEnv ? variable : `${this.path}, ${key}`}: ${messageOf(error)}`);
    }
  }

  /** The keys of a table, as they are written. */
  namesUnder(table: string): string[] {
    const depth = table.split('.').length;
    const paths = [...this.entries.values()]
      .map(({ key }) => key.split('.'))
      .filter((path) => path.length > depth);
    return paths
      .filter((path) => normalizeKey(path.slice(0, depth).join('.')) === normalizeKey(table))
      .map((path) => path.slice(depth).join('.'));
  }

  /** The keys that nothing has asked for. */
  get unused(): string[] {
    return [...this.entries.values()].filter(({ isUsed }) => !isUsed).map(({ key }) => key);
  }

  private add(prefix: string, table: TomlTable): void {
    for (const [name, value] of Object.entries(table)) {
      const key = prefix + name;
      if (this.entries.has(normalizeKey(key)))
        throw badRequest(`${this.path}: ${quote(key)} is set twice, in two spellings. Keep one.`);
      if (isTomlTable(value)) this.add(`${key}.`, value);
      else this.entries.set(normalizeKey(key), { key, value, isUsed: false });
    }
  }
}
