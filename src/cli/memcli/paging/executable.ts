/** Finds a program as a shell would, and refuses one that the dynamic linker would not preload the library into. */
import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { badRequest, messageOf, notFound, orUndefined } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { KiB } from '../../../base/units.js';
import { addon } from './launcher.js';

const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin';
const [SETUID, SETGID] = [0o4000, 0o2000];
/** As deep as the kernel follows #! lines. */
const MAX_INTERPRETERS = 4;
/** How much of a file is read: enough for a #! line, or for an ELF header and the segment table after it. */
const HEAD_BYTES = 4 * KiB;

const ELF = {
  magic: '\x7fELF',
  headerBytes: 64,
  class: 4,
  machine: 18,
  table: 32,
  entryBytes: 54,
  entries: 56,
};
const PT_INTERP = 3;

export function findExecutable(name: string): string {
  const folders = (process.env.PATH ?? DEFAULT_PATH).split(':');
  const candidates = name.includes('/') ? [name] : folders.map((folder) => `${folder || '.'}/${name}`);
  const files = candidates.filter((path) => orUndefined(() => statSync(path))?.isFile());
  const path = files.find((file) => mayAccess(file, constants.X_OK));
  if (path !== undefined) return path;
  if (files[0] !== undefined)
    throw badRequest(`${quote(files[0])} is not executable. \`chmod +x\` makes it so.`);
  if (name.includes('/') && orUndefined(() => statSync(name))?.isDirectory())
    throw badRequest(`${quote(name)} is a folder, not a program.`);
  const fix = name.includes('/') ? '' : ' on the PATH. Write one in this folder as ./NAME';
  throw notFound(`There is no program ${quote(name)}${fix}.`);
}

export function checkPreloadable(path: string, depth = 0): void {
  const head = headOf(path);
  const [, interpreter] = /^#![ \t]*([^ \t\n]+)/.exec(head.toString()) ?? [];
  if (interpreter !== undefined) {
    if (depth < MAX_INTERPRETERS) checkPreloadable(findInterpreter(interpreter, path), depth + 1);
    return;
  }
  const obstacle = privilegeOf(path) ?? linkageOf(head);
  if (obstacle) throw badRequest(`${quote(path)} cannot be paged: ${obstacle}`);
}

/** Resolves a script's interpreter. Like the kernel, it does not search the PATH. */
function findInterpreter(name: string, script: string): string {
  try {
    return findExecutable(name.includes('/') ? name : `./${name}`);
  } catch (error) {
    const cause = name.endsWith('\r')
      ? 'The file has Windows line ends, which `dos2unix` removes.'
      : messageOf(error);
    throw notFound(`The #! line of ${quote(script)} cannot be followed. ${cause}`);
  }
}

function privilegeOf(path: string): string | undefined {
  const fix = 'so Linux loads no library into it. Run a copy that is not.';
  if (statSync(path).mode & (SETUID | SETGID)) return `it is setuid or setgid, ${fix}`;
  return addon().hasCapabilities(Buffer.from(`${path}\0`)) ? `it is given capabilities, ${fix}` : undefined;
}

function linkageOf(head: Buffer): string | undefined {
  if (head.length < ELF.headerBytes || head.toString('latin1', 0, ELF.magic.length) !== ELF.magic)
    return undefined;
  const own = headOf('/proc/self/exe');
  if (head[ELF.class] !== own[ELF.class] || head.readUInt16LE(ELF.machine) !== own.readUInt16LE(ELF.machine))
    return `it is built for another kind of processor. Use a build for ${process.arch}.`;
  const [table, entryBytes] = [Number(head.readBigUInt64LE(ELF.table)), head.readUInt16LE(ELF.entryBytes)];
  const entries = Array.from({ length: head.readUInt16LE(ELF.entries) }, (_, at) => table + at * entryBytes);
  const mayNameLinker = (entry: number): boolean =>
    entry + 4 > head.length || head.readUInt32LE(entry) === PT_INTERP;
  if (entries.some(mayNameLinker)) return undefined;
  return 'it is statically linked, so no library can be loaded into it. Use a dynamically linked build.';
}

/** The start of a file. It is empty for a program that can be executed but not read. */
function headOf(path: string): Buffer {
  if (!mayAccess(path, constants.R_OK)) return Buffer.alloc(0);
  const [fd, head] = [openSync(path, 'r'), Buffer.alloc(HEAD_BYTES)];
  try {
    return head.subarray(0, readSync(fd, head));
  } finally {
    closeSync(fd);
  }
}

function mayAccess(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}
