import { badRequest } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { formatSize, KiB, MiB } from '../../../base/units.js';
import { NODE_FLAGS_VARIABLE } from '../../../platform/shipped.js';

const MAX_ENV_VARIABLES = 256;
const MAX_ENV_BYTES = 128 * KiB;

/** The only variables that a worker inherits from the daemon. docs/reference/memrun-pool.md lists them too. */
const INHERITED = [
  'PATH',
  'HOME',
  'USER',
  'LOGNAME',
  'TMPDIR',
  'LANG',
  'LC_ALL',
  'TZ',
  'NODE_EXTRA_CA_CERTS',
];

/** Roughly how much memory Node uses outside its heap. */
const RUNTIME_MIB = 40;

export type ServiceEnv = Readonly<Record<string, string>>;

export function workerEnvironment(
  declared: ServiceEnv,
  socket: string,
  memoryBytes?: number,
): NodeJS.ProcessEnv {
  const inherited = Object.fromEntries(INHERITED.map((name) => [name, process.env[name]]));
  const heap = memoryBytes === undefined ? [] : heapFlags(memoryBytes / MiB);
  const flags = [...heap, declared.NODE_OPTIONS ?? ''].join(' ').trim();
  return { ...inherited, MEMCLOUD_SOCKET: socket, ...declared, [NODE_FLAGS_VARIABLE]: flags || undefined };
}

/** V8 sizes its heap for the whole machine. These flags let it use all of `memory` but collect before passing it. */
function heapFlags(mebibytes: number): string[] {
  const youngMib = Math.max(1, Math.min(16, Math.floor(mebibytes / 64)));
  return [`--max-semi-space-size=${youngMib}`, `--max-old-space-size=${Math.floor(mebibytes - RUNTIME_MIB)}`];
}

export function checkEnvironment(env: ServiceEnv): void {
  const variables = Object.entries(env);
  const [invalid] = variables.find(([name, value]) => !/^[^=\0]+$/.test(name) || value.includes('\0')) ?? [];
  if (invalid !== undefined)
    throw badRequest(`${quote(invalid)} cannot be a variable. A name has no "=", and nothing has a NUL.`);
  if (variables.length > MAX_ENV_VARIABLES || Buffer.byteLength(variables.join()) >= MAX_ENV_BYTES) {
    throw badRequest(
      `A service may have ${MAX_ENV_VARIABLES} variables of ${formatSize(MAX_ENV_BYTES)} in all. Fetch larger settings in the init handler.`,
    );
  }
}
