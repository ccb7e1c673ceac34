/** The two files that are compiled from native/. The single binary has them inside; otherwise first use makes them. */
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { MemCloudError, orUndefined, unavailable } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { MINUTE } from '../../../base/units.js';
import { readShipped } from '../../../platform/shipped.js';
import { hashOf, makeOnce, unpack } from '../../../platform/unpack.js';
import { hint } from '../../kit/terminal.js';

const COMPILE_TIMEOUT_MS = 5 * MINUTE;

type Name = 'pager.so' | 'launcher.node';

const COMMAND_NOT_FOUND = 127;

/** Returns the file's path. */
export function nativeFile(name: Name): string {
  const compiled = orUndefined(() => readShipped(`native/${name}`));
  if (compiled) return unpack(name, compiled);
  const sources = readShipped('native/sources.json');
  // One state folder may be mounted on machines of different architectures.
  const hash = hashOf(Buffer.concat([sources, Buffer.from(process.arch)]));
  return makeOnce(name, hash, (path) => {
    if (name === 'pager.so') hint('Compiling the paging library. This happens once.');
    compile(JSON.parse(sources.toString()) as Record<string, string>, name, path);
  });
}

function compile(sources: Record<string, string>, name: Name, output: string): void {
  const folder = mkdtempSync(join(tmpdir(), 'memcloud-native-'));
  try {
    for (const [path, text] of Object.entries(sources)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text);
    }
    const { status, stderr, error } = spawnSync('/bin/sh', [join(folder, 'build.sh'), name, output], {
      encoding: 'utf8',
      stdio: ['ignore', 'ignore', 'pipe'],
      timeout: COMPILE_TIMEOUT_MS,
    });
    if (status !== 0) throw failure(status, error?.message ?? stderr.trim());
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function failure(status: number | null, complaint: string): MemCloudError {
  const compiler = quote(process.env.CC || 'cc');
  const cause =
    status === COMMAND_NOT_FOUND
      ? `\`memcli run\` compiles its library at first use, and there is no C compiler: ${compiler} was not found.`
      : `The library of \`memcli run\` could not be compiled with ${compiler}:\n${complaint}`;
  const fix =
    "Install gcc or clang with the C library's headers (on Debian: `apt install gcc libc6-dev`), or name one in CC.";
  return unavailable(`${cause}\n${fix}`);
}
