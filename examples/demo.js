// A tour of a two-node pool, on this machine alone: `npm run demo`.
import { createHash, randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ScratchNodes } from './scratch-nodes.js';

const FILE_MIB = 96;

const say = (text) => console.log(`\n# ${text}`);

/** Shows a command as if it were typed on that machine, and then what it prints. */
async function type(node, line) {
  console.log(`${node.name}$ memcli ${line}`);
  const output = await node.memcli(...line.split(' '));
  if (output) console.log(output.replace(/^(?=.)/gm, '    '));
}

async function sha256(source) {
  const hash = createHash('sha256');
  for await (const chunk of source) hash.update(chunk);
  return hash.digest('hex');
}

function* randomMebibytes(count) {
  for (let made = 0; made < count; made++) yield randomBytes(2 ** 20);
}

const scratch = new ScratchNodes();

say('Two nodes stand in for two machines: a laptop that gives 32 MiB, and a desktop that gives 512 MiB.');
const [laptop, desktop] = await Promise.all([
  scratch.start('laptop', '32mb'),
  scratch.start('desktop', '512mb'),
]);
for (const { name, pid, addresses } of [laptop, desktop]) {
  console.log(`${name} is process ${pid}, at ${addresses[0]}`);
}

say('On a LAN they would find each other. Here the laptop asks by address, and the desktop agrees.');
await type(laptop, `connect ${desktop.addresses[0]} --no-wait`);
await type(desktop, 'consent');
await type(desktop, 'consent trust laptop');
await type(laptop, 'peers');

say('Both now see the same keys.');
await type(laptop, 'set greeting hello');
await type(desktop, 'get greeting');

say(`A file of ${FILE_MIB} MiB does not fit in the laptop's share, so it goes to the desktop's RAM.`);
const file = join(scratch.folder, 'backup.bin');
await writeFile(file, randomMebibytes(FILE_MIB));
await type(laptop, 'stream backup.bin --key backup');
await type(laptop, 'inspect backup');
await type(desktop, 'keys');

say("A program on the laptop reads it back through the SDK, with cloud.getStream('backup').");
const [sent, received] = [
  await sha256(createReadStream(file)),
  await sha256(laptop.cloud.getStream('backup')),
];
if (sent !== received) throw new Error(`The file has SHA-256 ${sent}, and the pool gave ${received}.`);
console.log(`The SHA-256 matches the file's: ${received}`);

say('Deleting it on either machine gives the memory back.');
await type(laptop, 'del backup');
await type(desktop, 'stats');

say('That is all. Both nodes stop now, and their state folders are removed.');
