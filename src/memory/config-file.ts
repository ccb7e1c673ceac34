/** Finds a setting's text in the environment or the config file. It is apart from config.ts so that a hook loads little. */
import { dirname, join } from 'node:path';
import { parse as parseToml, TomlError } from 'smol-toml';
import { badRequest, messageOf } from '../base/errors.js';
import { printable, quote, squash } from '../base/text.js';
import { readTextFile } from '../platform/files.js';
import { expandPath } from '../platform/state-folder.js';

const CONFIG_VERSION = 1;

export class ConfigFile {
  readonly path: string;
  /** By `table.key`, squashed. */
  private readonly entries = new Map<string, { key: string; value: unknown; isUsed: boolean }>();

  /** A file that is named must exist. */
  constructor(named: string | undefined) {
    this.path = expandPath(
      named ?? join(process.env.XDG_CONFIG_HOME || '~/.config', 'agent-memory/config.toml'),
    );
    this.add('', this.read(named !== undefined));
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
    const [fromEnv, entry] = [process.env[variable], this.entries.get(squash(key))];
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
    const paths = [...this.entries.values()].map(({ key }) => key.split('.'));
    return paths
      .filter((path) => path.length > depth && squash(path.slice(0, depth).join('.')) === squash(table))
      .map((path) => path.slice(depth).join('.'));
  }

  /** The keys that nothing has asked for. */
  get unused(): string[] {
    return [...this.entries.values()].filter(({ isUsed }) => !isUsed).map(({ key }) => key);
  }

  private read(mustExist: boolean): object {
    try {
      const text = readTextFile(this.path);
      if (text === undefined && mustExist) throw new Error('there is no such file');
      return parseToml(text ?? '');
    } catch (error) {
      if (!(error instanceof TomlError))
        throw badRequest(`${this.path} cannot be read: ${messageOf(error)}.`);
      const fix = 'Write a setting a line, with text in straight quotes: timezone = "Europe/Paris"';
      throw badRequest(
        `${this.path}, line ${error.line}: ${printable(error.message.split('\n')[0] ?? '')}.\n${fix}`,
      );
    }
  }

  private add(prefix: string, table: object): void {
    for (const [name, value] of Object.entries(table) as [string, unknown][]) {
      const key = prefix + name;
      if (this.entries.has(squash(key)))
        throw badRequest(`${this.path}: ${quote(key)} is set twice, in two spellings. Keep one.`);
      const isTable =
        typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
      if (isTable) this.add(`${key}.`, value);
      else this.entries.set(squash(key), { key, value, isUsed: false });
    }
  }
}
