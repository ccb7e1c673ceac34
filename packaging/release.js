// What the packagers share. Each wraps release/memcloud, and writes into release/ or the folder that it is given.
import { createHash } from 'node:crypto';
import { chmodSync, copyFileSync, mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

export const inRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

const { values, positionals } = parseArgs({ options: { fast: { type: 'boolean' } }, allowPositionals: true });
const output = resolve(positionals[0] ?? inRoot('release'));

/** `--fast` compresses less, for a package that is only tried out. */
export const isFast = values.fast ?? false;

/** Copies a file of the checkout, with a mode that does not depend on who checked it out. */
export function place(source, target, mode) {
  mkdirSync(dirname(target), { recursive: true });
  copyFileSync(inRoot(source), target);
  chmodSync(target, mode);
}

/** Has `pack(tree, file)` fill an empty folder and pack it into a file, which gets its name and its checksum. */
export async function writePackage(name, pack) {
  process.umask(0o022);
  mkdirSync(output, { recursive: true });
  const workshop = mkdtempSync(join(output, '.package-'));
  try {
    const [tree, file] = [join(workshop, 'tree'), join(workshop, name)];
    mkdirSync(tree);
    await pack(tree, file);
    const hash = createHash('sha256').update(readFileSync(file)).digest('hex');
    renameSync(file, join(output, name));
    writeFileSync(join(output, `${name}.sha256`), `${hash}  ${name}\n`);
    console.error(`Wrote ${relative('.', join(output, name))}, and its .sha256.`);
  } catch (error) {
    const isMissing = error.code === 'ENOENT' && error.syscall?.startsWith('spawn');
    console.error(`error: ${isMissing ? `${name} is made with ${error.path}. Install it.` : error.message}`);
    process.exitCode = 1;
  } finally {
    rmSync(workshop, { recursive: true, force: true });
  }
}
