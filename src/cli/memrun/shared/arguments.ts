import { badRequest } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { parseCount } from '../../../base/units.js';
import { MAX_WORKERS_PER_SERVICE, parseServiceName } from '../../../protocol/services.js';
import { type Arguments, asUsage, type Flag, UsageError } from '../../kit/command.js';

export const ENV_FLAG: Flag = {
  describe: "A variable for the handler, as NAME=VALUE, or NAME for your shell's value; repeat it for more",
  aliases: ['e'],
};

export function serviceOf(args: Arguments): string {
  return asUsage(() => parseServiceName(args.required('name')));
}

export function fileOf(args: Arguments, fallback?: string): string {
  const file = args.text('file') ?? fallback ?? '';
  if (file === '') throw new UsageError('The file name is empty. Give a path, such as handler.ts.');
  return file;
}

export function parseWorkers(text: string): number {
  return parseCount(text, 0, MAX_WORKERS_PER_SERVICE);
}

export function envOf(args: Arguments): Record<string, string> {
  return asUsage(() => Object.fromEntries(args.list('env').map(parseVariable)), '--env: ');
}

function parseVariable(text: string): [name: string, value: string] {
  const [name = '', ...parts] = text.split('=');
  if (!/^[A-Za-z_]\w*$/.test(name)) {
    throw badRequest(
      `${quote(name)} is not a variable's name. Write NAME=VALUE, with no space around the =.`,
    );
  }
  const inherited = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  const value = parts.length > 0 ? parts.join('=') : inherited;
  if (value === undefined)
    throw badRequest(`${name} is not set in your shell. Export it, or give ${name}=VALUE.`);
  return [name, value];
}
