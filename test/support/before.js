// tap runs this once, before it starts any test file, which is the last moment at which dist/ can be rebuilt.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { BUILT, isStale, needsInstall, ROOT } from '../../scripts/staleness.js';

if (needsInstall()) {
  // Installing would remove the tap that is running.
  console.error('error: The dependencies are out of date. Run `npm run setup`.');
  process.exitCode = 1;
} else if (isStale(BUILT)) {
  // tap adds its loaders to every child's NODE_OPTIONS, so they are taken out again on the way.
  const command = ['-u', 'NODE_OPTIONS', process.execPath, join(ROOT, 'scripts/setup.js')];
  process.exitCode = spawnSync('env', command, { stdio: 'inherit' }).status ?? 1;
}
