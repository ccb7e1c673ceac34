// What memcli stores, prints and exits with.
import t from 'tap';
import { emptied } from '../support/local.js';
import { inParallel, Lab, MiB, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

const node = await Lab.of(t).start('solo');
const { cloud } = node;
const eachOf = (cases, check) => inParallel(cases.length, 2, (at) => check(cases[at], at));

t.beforeEach(() => emptied(node));

t.test('keys and values are stored exactly as typed', async (t) => {
  const texts = ['007', '1e3', '0x10', 'true', '', '-5', '-', 'help', '"quoted"', '-h there', ' é\n\ufffd '];
  await eachOf(texts, async (text) => {
    await node.cli(['set', '--json', text, text], { input: 'not this' });
    t.equal((await cloud.get(text))?.toString(), text, JSON.stringify(text));
  });
  await node.cli(['set', '--', '--json', '--help']);
  t.equal((await node.cli(['get', '--', '--json'])).stdout, '--help');
  t.strictSame(await node.json('del', ...texts), { deleted: texts.length, missing: [] });
});

t.test('an argument that is not UTF-8 is refused, not stored changed', needs({ linux: true }), async (t) => {
  t.match(await node.sh(String.raw`memcli set k $'caf\xe9'`), { code: 2, stderr: 'not UTF-8' });
  t.equal(await cloud.has('k'), false);
});

t.test('a 64-bit ID is never rounded', async (t) => {
  const { stdout } = await node.cli(['set', 'a', 'value']);
  t.equal(stdout, '7334685889295351921\n');
  t.equal((await node.cli(['load', '7334685889295351921'])).stdout, 'value');
  t.equal((await node.cli(['load', '7334685889295351920'])).code, 1);
  t.strictSame(await node.json('free', '7334685889295351921'), { deleted: 1, missing: [] });
});

t.test('write flags reach the value', async (t) => {
  const { id } = await node.json('store', 'four', '--MODE', 'Cache', '--ttl=2h', '--peer', 'solo');
  const found = await node.json('inspect', id);
  t.hasStrict(found, { id, size: 4, mode: 'cache', holders: ['solo'] });
  t.ok(found.ttlMs > 7_000_000 && found.ttlMs <= 7_200_000);
});

t.test('every command that reports takes --json', async (t) => {
  await cloud.set('k', 'v');
  const stats = { usedBytes: Number, limitBytes: 64 * MiB, evictions: 0, underReplicated: 0, peers: 0 };
  await eachOf(
    [
      [['set', 'k', 'v'], { id: /^\d+$/, copies: 1 }],
      [['keys', '[j-l]'], { length: 1, 0: 'k' }],
      [['stats'], { ...stats, keys: 1, blocks: 0, pool: { usedBytes: Number, limitBytes: 64 * MiB } }],
      [['peers'], { length: 0 }],
      [['peer', 'list'], { length: 0 }],
      [['trust', 'list'], { length: 0 }],
      [['consent'], { length: 0 }],
      [['invite'], { token: /^mc1_/ }],
      [['version'], { version: node.info.version }],
      [['doctor'], [{ check: 'settings', status: 'ok' }]],
    ],
    async ([args, shape]) => t.match(await node.json(...args), shape, args.join(' ')),
  );
  t.has(await node.json('flush', '--force'), { deleted: 1 });
});

t.test('with --json an error is JSON too, on standard error', async (t) => {
  const cases = [
    [['get', 'absent'], 'NOT_FOUND'],
    [['get'], 'BAD_REQUEST'],
  ];
  await eachOf(cases, async ([args, code]) => {
    const { stdout, stderr } = await node.cli([...args, '--json']);
    t.strictSame([stdout, JSON.parse(stderr).error.code], ['', code]);
  });
});

t.test('what is not there exits 1, and del still deletes the rest', async (t) => {
  await cloud.set('there', 'v');
  const cases = [
    ['get', 'absent'],
    ['inspect', 'absent'],
    ['free', '12'],
    ['del', 'absent', 'there'],
  ];
  await eachOf(cases, async (args) =>
    t.match(await node.cli(args), { code: 1, stderr: `not found: "${args[1]}"` }),
  );
  t.equal(await cloud.has('there'), false);
});

t.test('bad usage exits 2, names its cause and changes nothing', async (t) => {
  await cloud.set('kept', 'v');
  await eachOf(
    [
      [['frob'], '`memcli` has no command "frob"'],
      [['node'], 'See `memcli node --help`'],
      [['set'], 'Usage: memcli set <key> [value]'],
      [['set', 'k', 'two', 'words'], 'Put quotes around'],
      [['set', 'k', '-hello'], 'has no flag -hello. Put -- before'],
      [['set', '--key', 'k', 'v'], 'has no flag --key'],
      [['set', 'k', 'v', '--ttl'], '--ttl needs a value'],
      [['set', 'k', 'v', '--ttl', 'soon'], '"soon" is not a duration'],
      [['set', 'k', 'v', '--file', 'f'], 'not both'],
      [['load', '18446744073709551616'], 'not a block ID'],
      [['stream', ''], 'The file name is empty'],
      [['get', 'kept', '--out', ''], 'The file name is empty'],
      [['flush'], 'add --force'],
      [['flush', '--force=no'], '--force takes no value'],
    ],
    async ([args, stderr]) =>
      t.match(await node.cli(args), { code: 2, stdout: /^$/, stderr }, args.join(' ')),
  );
  t.strictSame(await cloud.keys(), ['kept']);
});

t.test('with no node, a command exits 3 and says how to start one, without waiting for input', async (t) => {
  const absent = Lab.of(t).node('absent');
  await eachOf([['get', 'k'], ['stream'], ['stats'], ['flush']], async (args) => {
    t.match(await absent.spawnCli(args).done, { code: 3, stderr: '`memcli node start`' }, args[0]);
  });
});

t.test('help lists the commands and gives examples', async (t) => {
  t.match(await node.cli([]), { code: 0, stdout: /memcli stream \[file\].*Examples:/s });
  t.match(await node.cli(['help', 'set']), { code: 0, stdout: /--ttl.*Examples:\n {2}memcli set/s });
  t.match(await node.cli(['node', 'start', '-h']), { code: 0, stdout: /--memory.*Examples:/s });
  t.match(await node.sh('memnode --help'), { code: 0, stdout: /--rpc-port.*Examples:/s });
});

t.test('control characters in a key are shown as escapes, and are exact in JSON', async (t) => {
  const key = 'a\x1b[2J\n\x9b\u202eb';
  await cloud.set(key, 'v');
  const escaped = String.raw`a\u001b[2J\u000a\u009b\u202eb`;
  t.equal((await node.cli(['keys'])).stdout, `${escaped}\n`);
  t.match((await node.cli(['inspect', key])).stdout, escaped);
  t.match((await node.cli(['get', `${key}!`])).stderr, escaped);
  const { stdout } = await node.cli(['keys', '--json']);
  t.match(stdout, /^[ -~]+\n$/);
  t.strictSame(JSON.parse(stdout), [key]);
});

t.test('stats -f goes on reporting', async (t) => {
  const follower = node.spawnCli(['stats', '-f', '--json']);
  t.teardown(() => follower.kill());
  await until('it reports', () => follower.soFar().stdout.includes('"keys":0'));
  await cloud.set('k', 'v');
  await t.resolves(until('it reports the key', () => follower.soFar().stdout.includes('"keys":1')));
});

t.test('Tab completes commands and flags in bash, and runs none', needs({ linux: true }), async (t) => {
  await cloud.set('kept', 'v');
  const { stdout } = await node.sh(`
    source <(SHELL=/bin/bash memcli completion)
    completer=$(complete -p memcli | sed 's/.*-F \\([^ ]*\\).*/\\1/')
    tab() { COMP_WORDS=(memcli "$@"); COMP_CWORD=$#; $completer; echo "\${COMPREPLY[*]}"; }
    tab node st; tab set --tt; tab flush --force '' >/dev/null`);
  t.equal(stdout, 'start stop status\n--ttl\n');
  t.equal(await cloud.has('kept'), true);
  t.match((await node.cli(['completion', '--help'])).stdout, /^memcli completion\n/);
});
