/** A node's settings. Each is declared once, and comes from its flag, its MEMCLOUD_* variable or config.toml. */
import { isIP } from 'node:net';
import { hostname, totalmem } from 'node:os';
import { badRequest, MemCloudError, messageOf } from '../../base/errors.js';
import { normalizeKey, printable, quote } from '../../base/text.js';
import { formatSize, MiB, NO, parseCount, parsePort, parseSize, parseSwitch, YES } from '../../base/units.js';
import { readTomlFile } from '../../platform/toml.js';
import type { Mode } from '../../protocol/fields.js';
import { MAX_MEMBERS, MAX_NAME_LENGTH } from '../../protocol/limits.js';
import { MIN_WORKER_MEMORY_BYTES } from '../../protocol/services.js';

export const MIN_MEMORY_BYTES = 1 * MiB;

const CONFIG_VERSION = 1;
const PREFIX = 'MEMCLOUD_';

export interface Setting<T> {
  readonly describe: string;
  readonly aliases?: readonly string[];
  readonly isSwitch?: boolean;
  /** The flag takes any number of values, and `parse` gets them with a comma after each. With none, it gets `true`. */
  readonly isList?: boolean;
  readonly parse: (text: string) => T;
  readonly fallback: () => T;
}

function setting<T>(declaration: Setting<T>): Setting<T> {
  return declaration;
}

const machineBytes = (): number => Math.min(totalmem(), process.constrainedMemory() || Infinity);

export const SETTINGS = {
  name: setting({
    describe: 'What other members call this node [default: the host name]',
    parse: parseName,
    fallback: () => printable(hostname()).slice(0, MAX_NAME_LENGTH) || 'memcloud',
  }),
  port: setting<number | undefined>({
    describe: 'TCP port for other nodes; 0 picks a free one [default: 8080, or a free one if that is taken]',
    parse: parsePort,
    fallback: () => undefined,
  }),
  host: setting({
    describe: 'IP address to listen on; a loopback address also turns mDNS off [default: all interfaces]',
    parse: parseHost,
    fallback: () => '0.0.0.0',
  }),
  memory: setting({
    describe: "The most RAM to give the pool, such as 8gb [default: a quarter of the machine's]",
    aliases: ['m', 'total-memory'],
    parse: parseMemory,
    fallback: () => Math.floor(machineBytes() / 4),
  }),
  'worker-memory': setting({
    describe: "The most RAM for memrun's workers, apart from the pool's [default: half of the machine's]",
    parse: parseWorkerMemory,
    fallback: () => Math.floor(machineBytes() / 2),
  }),
  'accept-services': setting<'all' | readonly string[]>({
    describe:
      "Run these members' handlers here, as your user; with no names, every full member's [default: off]",
    isList: true,
    parse: parseAccepted,
    fallback: () => [],
  }),
  mode: setting<Mode>({
    describe: 'pinned or cache, for writes that name neither [default: pinned]',
    parse: parseMode,
    fallback: () => 'pinned',
  }),
  replicas: setting({
    describe: 'Copies of pinned data that is written through this node, spares included [default: 2]',
    parse: parseReplicas,
    fallback: () => 2,
  }),
  mdns: setting({
    describe: 'Look for other nodes on the LAN [default: on]',
    isSwitch: true,
    parse: parseSwitch,
    fallback: () => true,
  }),
  join: setting<string | undefined>({
    describe: 'Join a pool with a token from `memcli invite`',
    parse: (text) => text,
    fallback: () => undefined,
  }),
  'redis-flush': setting({
    describe: "Let a Redis client's FLUSHDB and FLUSHALL delete the keys of a pool of several [default: off]",
    isSwitch: true,
    parse: parseSwitch,
    fallback: () => false,
  }),
  'rpc-port': setting<number | undefined>({
    describe: 'Also serve clients on this loopback TCP port, if they have the token [default: off]',
    parse: parsePort,
    fallback: () => undefined,
  }),
  'http-port': setting<number | undefined>({
    describe: 'Serve the HTTP API and the dashboard on this loopback port [default: a free one, once asked]',
    parse: parsePort,
    fallback: () => undefined,
  }),
};

export type SettingName = keyof typeof SETTINGS;
export type Settings = { readonly [Name in SettingName]: ReturnType<(typeof SETTINGS)[Name]['parse']> };
export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

/** Settings as they were typed. */
export type SettingTexts = Partial<Record<SettingName, string>>;

export function variableOf(name: string): string {
  return PREFIX + name.toUpperCase().replaceAll('-', '_');
}

/** Whether an environment variable sets this setting, in any of its spellings. */
export function namesSetting(variable: string, name: SettingName): boolean {
  return variable.startsWith(PREFIX) && identify(variable.slice(PREFIX.length))?.name === name;
}

/** A flag overrides its variable, which overrides the file. Errors name where the bad value came from. */
export function resolveSettings(flags: SettingTexts, env: NodeJS.ProcessEnv, configPath: string): Settings {
  const config = readConfig(configPath);
  const given = Object.entries(env).flatMap(([key, text]) =>
    text && key.startsWith(PREFIX) ? [[key, text] as const] : [],
  );
  const variables = collect(given, PREFIX);
  const resolve = (name: SettingName): unknown => {
    const flag = flags[name];
    const source =
      flag === undefined ? (variables.get(name) ?? config.get(name)) : { key: `--${name}`, text: flag };
    if (!source) return SETTINGS[name].fallback();
    try {
      const value = SETTINGS[name].parse(source.text);
      return source.negated ? !value : value;
    } catch (error) {
      const where = source === config.get(name) ? `${configPath}, ${source.key}` : source.key;
      throw badRequest(`${where}: ${messageOf(error)}`);
    }
  };
  return Object.fromEntries(SETTING_NAMES.map((name) => [name, resolve(name)])) as Settings;
}

interface SettingSource {
  readonly key: string;
  readonly text: string;
  readonly negated?: boolean;
}

/** The setting that a key means, in any letter case, with dashes, underscores or neither. */
function identify(key: string): { name: SettingName; negated: boolean } | undefined {
  for (const name of SETTING_NAMES) {
    const { aliases = [], isSwitch } = SETTINGS[name];
    const spellings = [name, ...aliases.filter((alias) => alias.length > 1)];
    if (spellings.map(normalizeKey).includes(normalizeKey(key))) return { name, negated: false };
    if (isSwitch && normalizeKey(key) === `no${normalizeKey(name)}`) return { name, negated: true };
  }
  return undefined;
}

function collect(pairs: (readonly [string, string])[], prefix = ''): Map<SettingName, SettingSource> {
  const sources = new Map<SettingName, SettingSource>();
  for (const [key, text] of pairs) {
    const found = identify(key.slice(prefix.length));
    if (found) sources.set(found.name, { key, text, negated: found.negated });
  }
  return sources;
}

function readConfig(path: string): Map<SettingName, SettingSource> {
  const unusable = (cause: string): MemCloudError => badRequest(`${path}${cause}`);
  const table = readTomlFile(path, 'Write a setting a line, with text in straight quotes: memory = "2gb"');
  const entries = Object.entries(table);
  const isVersion = ([key]: [string, unknown]): boolean => normalizeKey(key) === 'version';
  if (Number(entries.find(isVersion)?.[1] ?? CONFIG_VERSION) !== CONFIG_VERSION)
    throw unusable(`: this MemCloud reads version ${CONFIG_VERSION} only. Upgrade it.`);
  const pairs = entries
    .filter((entry) => !isVersion(entry))
    .map(([key, value]) => {
      const name = identify(key)?.name;
      if (name === undefined) {
        const known = `The settings go at the top of the file, each with one value: ${SETTING_NAMES.join(', ')}.`;
        throw unusable(`: ${quote(key)} is not a setting. ${known}`);
      }
      if (SETTINGS[name].isList && Array.isArray(value) && value.every((item) => typeof item === 'string'))
        return [key, `${value.join()},`] as const;
      // TOML has read `name = 1.10` as the number 1.1, and what was typed is lost.
      const isNumber = typeof value === 'number' && name !== 'name';
      if (isNumber || typeof value === 'string' || typeof value === 'boolean')
        return [key, String(value)] as const;
      throw unusable(`, ${printable(key)}: Give it one value, in quotes.`);
    });
  const sources = collect(pairs);
  const twice = pairs.find(([key]) => ![...sources.values()].some((source) => source.key === key));
  if (twice) throw unusable(`: ${quote(twice[0])} is set twice, in two spellings. Keep one.`);
  return sources;
}

function parseName(text: string): string {
  const name = text.trim();
  if (name.length > 0 && name.length <= MAX_NAME_LENGTH && printable(name) === name) return name;
  throw badRequest(`${quote(text)} is not a name. A name has 1 to ${MAX_NAME_LENGTH} printable characters.`);
}

function parseHost(text: string): string {
  const host = text.trim().replace(/^\[(.*)\]$/, '$1');
  if (host.toLowerCase() === 'localhost') return '127.0.0.1';
  if (isIP(host)) return host;
  throw badRequest(
    `${quote(text)} is not an IP address. Give one of this machine's, or leave it out for all of them.`,
  );
}

function parseMemory(text: string): number {
  const bytes = parseSize(text);
  if (bytes >= MIN_MEMORY_BYTES) return bytes;
  throw badRequest(
    `${formatSize(bytes)} is less than a node needs. Give 1mb or more, with its unit: 512mb, 8gb.`,
  );
}

function parseWorkerMemory(text: string): number {
  const bytes = parseSize(text);
  if (bytes === 0 || bytes >= MIN_WORKER_MEMORY_BYTES) return bytes;
  throw badRequest(
    `${formatSize(bytes)} is less than a worker needs. Give ${formatSize(MIN_WORKER_MEMORY_BYTES)} or more, with its unit: 8gb. With 0, no worker runs here.`,
  );
}

function parseAccepted(text: string): 'all' | string[] {
  if (YES.test(text.trim())) return 'all';
  if (NO.test(text.trim())) return [];
  return text
    .split(',')
    .map((peer) => peer.trim())
    .filter((peer) => peer !== '');
}

export function parseMode(text: string): Mode {
  const mode = text.trim().toLowerCase();
  if (mode === 'pinned' || mode === 'cache') return mode;
  throw badRequest(`${quote(text)} is not a mode. Use pinned or cache.`);
}

export function parseReplicas(text: string): number {
  return parseCount(text, 1, MAX_MEMBERS);
}
