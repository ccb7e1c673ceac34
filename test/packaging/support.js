import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run } from '../support/nodes.js';

/** Resolves with what the command printed, or rejects with why it failed. */
export async function succeed(command, options) {
  const { code, stdout, stderr } = await run(command, options);
  if (code !== 0) throw new Error(`${command.join(' ')} exited ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Copies what a clone would have if all changes were committed, and returns the folder. */
export async function copyCheckout(folder) {
  const list = ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard', ':!node_modules'];
  const files = (await succeed(list, { cwd: ROOT })).split('\0').slice(0, -1);
  for (const file of files) if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  return folder;
}
