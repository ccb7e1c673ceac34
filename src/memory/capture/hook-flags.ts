import { parseArgs } from 'node:util';

export interface HookFlags {
  readonly config: string | undefined;
  readonly endpoint: string | undefined;
}

const OPTIONS = {
  config: { type: 'string', short: 'c' },
  endpoint: { type: 'string', short: 'e' },
  'log-level': { type: 'string', short: 'l' },
  'db-path': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

/** Undefined unless the command line is `hook`'s. No mistake in it is an error: exit code 2 would block the agent's step. */
export function hookFlagsIn(args: readonly string[]): HookFlags | undefined {
  const { values, positionals } = parseArgs({ args: [...args], options: OPTIONS, strict: false });
  if (positionals[0]?.toLowerCase() !== 'hook' || values.help) return undefined;
  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  return { config: text(values.config), endpoint: text(values.endpoint) };
}
