// tap runs this once, before it starts any test file, which is the last moment at which dist/ can be rebuilt.
// It imports nothing of the project: tap would measure that code's coverage despite .taprc, and fail the run over it.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const setup = fileURLToPath(new URL('../../scripts/setup.js', import.meta.url));
// tap adds its loaders to every child's NODE_OPTIONS, so they are taken out again on the way.
// Installing is ruled out, because it would remove the tap that is running.
const command = ['-u', 'NODE_OPTIONS', process.execPath, setup, '--no-install'];
process.exitCode = spawnSync('env', command, { stdio: 'inherit' }).status ?? 1;
