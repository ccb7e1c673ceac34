/** Turns this process into another program, so that signals, job control and the exit status need no relaying. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { orUndefined, unavailable } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { nativeFile } from './native.js';

/** native/launcher/. A Buffer holds words, each ended by a NUL. A negative result is an errno. */
interface Addon {
  /** 1 if this user may handle all page faults, and 0 if only those outside system calls. */
  probe(): number;
  hasCapabilities(path: Buffer): number;
  keepOpen(fd: number): number;
  /** Takes the path and then the arguments. It returns only if it fails. */
  execute(words: Buffer): number;
}

let loaded: Addon | undefined;

export function addon(): Addon {
  if (loaded) return loaded;
  const module = { exports: {} as Addon };
  process.dlopen(module, nativeFile('launcher.node'));
  return (loaded = module.exports);
}

export function describeErrno(result: number): string {
  return getSystemErrorMap().get(result)?.[1] ?? `error ${-result}`;
}

/** Runs the file at `path` with the last `wordCount` words of this process's own command line. */
export function become(path: string, wordCount: number): never {
  for (const fd of inheritedDescriptors()) addon().keepOpen(fd);
  // From the kernel, since Node has put U+FFFD for any bytes that are not UTF-8.
  const words = readFileSync('/proc/self/cmdline', 'latin1').split('\0');
  const commandLine = Buffer.from(words.slice(-wordCount - 1).join('\0'), 'latin1');
  const result = addon().execute(Buffer.concat([Buffer.from(`${path}\0`), commandLine]));
  throw unavailable(`${quote(path)} cannot be run: ${describeErrno(result)}.`);
}

/**
 * The file descriptors that this process inherited, as from `3<file`. Node marks them close-on-exec and keeps no list
 * of them, so they are found by excluding Node's own: those start at its first event loop, and are event loops,
 * devices, and pipes of which it holds both ends.
 */
function inheritedDescriptors(): number[] {
  const open = readdirSync('/proc/self/fd')
    .map(Number)
    .sort((a, b) => a - b)
    .flatMap((fd) => {
      const file = orUndefined(() => readlinkSync(`/proc/self/fd/${fd}`)); // It fails for the listing's own.
      return file === undefined ? [] : [{ fd, file }];
    });
  const firstOwn = open.find(({ file }) => file.startsWith('anon_inode:'))?.fd ?? Infinity;
  const later = open.filter(({ fd }) => fd >= firstOwn);
  const isPaired = (pipe: string): boolean => later.filter(({ file }) => file === pipe).length > 1;
  const isOwn = (file: string): boolean =>
    /^(anon_inode:|\/dev\/(null|tty|pts))/.test(file) || (file.startsWith('pipe:') && isPaired(file));
  return open.filter(({ fd, file }) => fd < firstOwn || !isOwn(file)).map(({ fd }) => fd);
}
