/** An agent waits for `hook` at every step, so it starts here, without the command line's parser. */
import { parseArgs } from 'node:util';

const OPTIONS = {
  config: { type: 'string', short: 'c' },
  endpoint: { type: 'string', short: 'e' },
  'log-level': { type: 'string', short: 'l' },
  'db-path': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

/** Returns only if the command line is not `hook`'s. No mistake in it is an error: exit code 2 would block the agent's step. */
export async function runIfHook(args: readonly string[]): Promise<void> {
  const { values, positionals } = parseArgs({ args: [...args], options: OPTIONS, strict: false });
  if (positionals[0]?.toLowerCase() !== 'hook' || values.help) return;
  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  await (
    await import('./commands/hook.js')
  ).runHook({ config: text(values.config), endpoint: text(values.endpoint) });
}
