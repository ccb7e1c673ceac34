import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, MemCloudError } from '../../base/errors.js';
import { formatDuration, MINUTE } from '../../base/units.js';
import { killGroup, spawnInGroup } from '../../platform/process-groups.js';
import { MAX_ERROR_LENGTH } from '../../protocol/services.js';
import type { Bundle } from './contract.js';

const INSTALL_TIMEOUT_MS = 10 * MINUTE;

const NPM_INSTALL = ['npm', 'install', '--omit=dev', '--no-audit', '--no-fund', '--loglevel=error'] as const;

/** The variables that npm needs to find its settings, its registry and a compiler. Install scripts see no others. */
const NPM_VARIABLES =
  /^(PATH|HOME|USER|LOGNAME|TMPDIR|LANG|LC_\w+|XDG_\w+|npm_config_.+|NPM_TOKEN|(https?|no|all)_proxy|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR))$/i;

/**
 * Runs npm in `folder`, unless an earlier install there finished. `dependencies` maps names to npm specs, which are
 * passed in a package.json and never on a command line.
 */
export async function installDependencies(
  folder: string,
  dependencies: Bundle['dependencies'],
  signal?: AbortSignal,
): Promise<void> {
  const installed = join(folder, '.installed');
  if (Object.keys(dependencies).length === 0 || existsSync(installed)) return;
  // npm would mistake the remains of an interrupted install for complete packages.
  rmSync(join(folder, 'node_modules'), { recursive: true, force: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, dependencies }));
  await runNpm(folder, signal);
  checkLinks(folder, dependencies);
  writeFileSync(installed, '');
}

/** npm reports success even when a `file:` dependency does not exist, so this checks each one. */
function checkLinks(folder: string, dependencies: Bundle['dependencies']): void {
  for (const [name, spec] of Object.entries(dependencies)) {
    if (!spec.startsWith('file:') || existsSync(join(folder, 'node_modules', name))) continue;
    throw failure(
      `${name} is declared as ${spec}, which this machine does not have. Check the path. Every worker's machine needs it, unless you deploy with --local.`,
    );
  }
}

async function runNpm(folder: string, signal: AbortSignal | undefined): Promise<void> {
  signal?.throwIfAborted();
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => NPM_VARIABLES.test(name)));
  // Under `npm start`, inherited variables point at the calling project, so these flags override them.
  const command = [...NPM_INSTALL, '--global=false', `--prefix=${folder}`] as const;
  const npm = spawnInGroup(command, { cwd: folder, env, stdio: ['ignore', 'ignore', 'pipe'] });
  let complaint = '';
  npm.stderr?.setEncoding('utf8').on('data', (text: string) => {
    complaint = (complaint + text).slice(-MAX_ERROR_LENGTH / 2);
  });
  const kill = (): void => killGroup(npm);
  const timer = setTimeout(() => {
    complaint = `npm took more than ${formatDuration(INSTALL_TIMEOUT_MS)}.`;
    kill();
  }, INSTALL_TIMEOUT_MS);
  signal?.addEventListener('abort', kill);
  try {
    const [exitCode] = (await once(npm, 'close')) as [number | null];
    signal?.throwIfAborted();
    if (exitCode !== 0) throw failure(complaint.trim());
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    throw failure('npm is not on the PATH. Install Node.js with npm, and start the node again.');
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', kill);
  }
}

function failure(cause: string): MemCloudError {
  return new MemCloudError('HANDLER_FAILED', `The dependencies could not be installed:\n${cause}`);
}
