// The same seeded commands go to a node and to redis-server, and the replies must be the same bytes.
import t from 'tap';
import { Dice } from '../../pool/simulation/world.js';
import { Lab, linked } from '../../support/nodes.js';
import { RespClient, startRedis } from '../../support/redis.js';
import { needs } from '../../support/requirements.js';
import { commandMaker } from './sequences.js';

const options = needs({ programs: ['redis-server'] });

const sorted = (reply) => reply.split('\r\n').sort().join();
const nameOf = ([name]) => name.toLowerCase();

/** The order of KEYS is arbitrary, and a TTL runs on while the other server is asked. */
function areAlike(commands, ours, theirs) {
  const names = commands.map(nameOf);
  if (ours === theirs) return true;
  if (names.includes('keys') && sorted(ours) === sorted(theirs)) return true;
  if (!names.includes('ttl') && !names.includes('pttl')) return false;
  const slack = names.includes('pttl') ? 60_000 : 60;
  const [ourLines, theirLines] = [ours, theirs].map((reply) => reply.split('\r\n'));
  const isTime = (line) => /^:\d{5,}$/.test(line);
  const unlike = (lines, others) =>
    lines.filter(
      (line, at) =>
        !isTime(line) || !isTime(others[at]) || Math.abs(line.slice(1) - others[at].slice(1)) > slack,
    );
  const [ourRest, theirRest] = [unlike(ourLines, theirLines), unlike(theirLines, ourLines)];
  return names.includes('keys')
    ? ourRest.sort().join() === theirRest.sort().join()
    : ourRest.join() === theirRest.join();
}

async function compare(t, lab, node, { seeds, length }) {
  const redis = await startRedis(lab);
  for (const seed of seeds) {
    const dice = new Dice(seed);
    const commands = [['flushall'], ...Array.from({ length }, commandMaker(dice))];
    const protocol = 2 + (seed % 2);
    const [ours, theirs] = await Promise.all(
      [node.socket, redis.path].map(async (path) => {
        const client = await RespClient.open(t, path);
        await client.ask(['hello', protocol]);
        return client.pipeline(...commands);
      }),
    );
    let queued = [];
    const at = commands.findIndex((command, at) => {
      if (theirs[at] === '+QUEUED\r\n') queued.push(command);
      const run = nameOf(command) === 'exec' ? queued : [command];
      if (nameOf(command) === 'multi' && theirs[at] === '+OK\r\n') queued = [];
      return !areAlike(run, ours[at], theirs[at]);
    });
    t.equal(ours[at], theirs[at], `seed ${seed}, RESP${protocol}`, {
      commands: commands.slice(Math.max(0, at - 5), at + 1),
    });
    t.ok(theirs.filter((reply) => reply.startsWith('-')).length > length / 20, 'errors were among them');
  }
}

t.test('a lone node answers as Redis does', options, async (t) => {
  const lab = Lab.of(t);
  await compare(t, lab, await lab.start('solo'), { seeds: [1, 2, 3, 4, 5, 6], length: 5000 });
});

t.test('a member of a pool of three answers as Redis does', options, async (t) => {
  const lab = Lab.of(t);
  const nodes = await Promise.all(['a', 'b', 'c'].map((name) => lab.start(name, '--redis-flush')));
  for (const node of nodes.slice(1)) await node.join(nodes[0]);
  await linked(nodes);
  await compare(t, lab, nodes[0], { seeds: [7, 8], length: 2000 });
});
