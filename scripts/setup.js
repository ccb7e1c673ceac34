// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { withLock } from './lock.js';
import { BUILT, isStale, needsInstall, rebuild, ROOT } from './staleness.js';

function install() {
  if (process.argv.includes('--no-install')) {
    console.error('error: The dependencies are out of date. Run `npm run setup`.');
    process.exit(1);
  }
  console.error('Installing dependencies…');
  // Standard output is left to the command that follows set-up.
  const options = { cwd: ROOT, stdio: ['ignore', 2, 2] };
  const { status } = spawnSync('npm', ['ci', '--include=dev', '--loglevel=error'], options);
  if (status !== 0) process.exit(status ?? 1);
}

async function build() {
  console.error('Building…');
  // The build runs in this process, so that it cannot outlive the lock.
  await rebuild(BUILT, () => import('./build.js'));
}

if (needsInstall() || isStale(BUILT)) {
  await withLock('setup', async () => {
    // Another process may have done the work while this one waited.
    if (needsInstall()) install();
    if (isStale(BUILT)) await build();
  });
}
