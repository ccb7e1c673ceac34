// Runs the benchmarks that are named, or all: `npm run bench -- speed`.
import { cpus, totalmem } from 'node:os';
import { Lab } from '../test/support/nodes.js';
import { capacity } from './capacity.js';
import { joining } from './joining.js';
import { memory } from './memory.js';
import { memrun } from './memrun.js';
import { mesh } from './mesh.js';
import { recovery } from './recovery.js';
import { speed } from './speed.js';
import { startup } from './startup.js';
import { stream } from './stream.js';

const BENCHMARKS = { speed, startup, stream, memory, capacity, recovery, joining, mesh, memrun };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". There are: ${Object.keys(BENCHMARKS).join(', ')}.`);
  process.exit(2);
}

console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
);
for (const name of names) {
  const lab = new Lab();
  const interrupt = () => lab.close().then(() => process.exit(130));
  process.once('SIGINT', interrupt);
  try {
    await BENCHMARKS[name](lab);
  } catch (error) {
    console.error(`\n${name}: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await lab.close();
    process.off('SIGINT', interrupt);
  }
}
