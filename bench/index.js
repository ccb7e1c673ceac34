// Runs the benchmarks that are named, or all: `npm run bench -- speed`. A part of `speed` can be named alone.
// `recall` runs only when it is named, with the path of its data after it.
import { cpus, totalmem } from 'node:os';
import { Lab } from '../test/support/nodes.js';
import { agentMemory } from './agent-memory/index.js';
import { capacity } from './capacity.js';
import { joining } from './joining.js';
import { recall } from './knowledge/recall.js';
import { retrieval } from './knowledge/retrieval.js';
import { memrun } from './memrun.js';
import { mesh } from './mesh.js';
import { paging } from './paging.js';
import { recovery } from './recovery.js';
import { PARTS, speed } from './speed/index.js';
import { startup } from './startup.js';
import { stream } from './stream.js';

const BENCHMARKS = {
  startup,
  stream,
  capacity,
  recovery,
  joining,
  mesh,
  memrun,
  paging,
  'agent-memory': agentMemory,
  knowledge: retrieval,
};
const ALL = ['speed', ...Object.keys(BENCHMARKS)];
const names = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const [recallFile] = names.includes('recall') ? names.splice(names.indexOf('recall') + 1, 1) : [];
const known = [...ALL, 'recall', ...Object.keys(PARTS)];
const unknown = names.find((name) => !known.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". There are: ${known.join(', ')}.`);
  process.exit(2);
}

let lab = new Lab();
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => lab.close().then(() => process.exit(1)));

async function newLab() {
  await lab.close();
  return (lab = new Lab());
}

async function attempt(name, work) {
  try {
    await work();
  } catch (error) {
    console.error(`\n${name}: ${error.message}`);
    process.exitCode = 1;
  }
}

console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
);
const parts = Object.keys(PARTS).filter((part) => names.includes('speed') || names.includes(part));
if (parts.length > 0) await attempt('speed', () => speed(newLab, parts));
for (const name of names.filter((name) => Object.hasOwn(BENCHMARKS, name)))
  await attempt(name, async () => BENCHMARKS[name](await newLab()));
if (names.includes('recall')) await attempt('recall', async () => recall(await newLab(), recallFile));
await lab.close();
