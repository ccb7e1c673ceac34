import t from 'tap';
import { parse } from '../../src/cli/kit/parser.ts';

const command = (usage, rest) => ({ usage, describe: '', run() {}, ...rest });
const value = (...aliases) => ({ describe: '', aliases });
const toggle = (...aliases) => ({ ...value(...aliases), isSwitch: true });

const GLOBAL_FLAGS = { json: toggle(), socket: value(), level: value('l') };
const ROOT = command('tool', {
  run: undefined,
  subcommands: [
    command('set <key> [value]'),
    command('del <keys..>', { aliases: ['rm'] }),
    command('logs', { flags: { follow: toggle('f'), lines: value('n', 'l') } }),
    command('run <program..>', { takesCommandLine: true, flags: { verbose: toggle('v') } }),
    command('node', {
      run: undefined,
      subcommands: [command('start', { flags: { accept: { ...value(), isList: true } } })],
    }),
  ],
});
const NAMES = 'key value keys program follow lines verbose accept json socket level help version'.split(' ');

const read = (line) => parse(ROOT, Array.isArray(line) ? line : line.split(' '), GLOBAL_FLAGS);

function meaningOf(line) {
  const { words, args, mistake } = read(line);
  const given = NAMES.filter((name) => args.list(name).length > 0);
  return (
    mistake ?? [words.join(' '), Object.fromEntries(given.map((name) => [name, args.list(name).join()]))]
  );
}

const means = (t, line, ...expected) => t.strictSame(meaningOf(line), expected, String(line));

t.test('a value stays exactly as it was typed', async (t) => {
  for (const text of ['007', '1e3', 'true', 'help', '"quoted"', '', '-', '-5', '-a b', '---', '__proto__']) {
    means(t, ['set', '--json', text, text], 'set', { key: text, value: text, json: 'true' });
    means(t, ['logs', '--lines', text], 'logs', { lines: text });
    means(t, ['logs', `--lines=${text}`], 'logs', { lines: text });
  }
});

t.test('commands and flags are found in any letter case, and by their aliases', async (t) => {
  means(t, 'RM a B --JSON=False', 'rm', { keys: 'a,B', json: 'false' });
  means(t, '--socket logs node --json start', 'node start', { socket: 'logs', json: 'true' });
  for (const flags of ['-fn 5', '-fn5', '-f -n=5', '--f --n 5'])
    means(t, `logs ${flags}`, 'logs', { follow: 'true', lines: '5' });
});

t.test('a letter that two flags share is the global one only before the command', async (t) => {
  means(t, '-l debug logs -l 5', 'logs', { level: 'debug', lines: '5' });
});

t.test('nothing after -- is a flag or a command', async (t) => {
  means(t, 'set -- --json --', 'set', { key: '--json', value: '--' });
  means(t, 'logs --lines -- -f', 'logs', { lines: '-f' });
  t.match(read('-- logs').mistake, /has no command "logs"/);
});

t.test("another program's command line is passed on whole", async (t) => {
  means(t, 'run -v --socket s ls -v -- --help', 'run', {
    verbose: 'true',
    socket: 's',
    program: 'ls,-v,--,--help',
  });
});

t.test('a list flag takes the values up to the next flag, and is true with none', async (t) => {
  means(t, 'node start --accept a b --json', 'node start', { accept: 'a,b', json: 'true' });
  means(t, 'node start --accept --json', 'node start', { accept: 'true', json: 'true' });
  t.match(read('node start --accept=a b').mistake, /^Too many arguments: "b"/);
});

t.test('help and the version are given for an incomplete command line', async (t) => {
  means(t, 'help node start', 'node start', { help: 'true' });
  means(t, 'set --socket -h', 'set', { help: 'true' });
  means(t, 'node --version', 'node', { version: 'true' });
});

t.test('a mistake is explained, with the command whose help to read', async (t) => {
  for (const [line, path, cause] of [
    ['node', 'node', 'A command is missing.'],
    ['node stat start', 'node', '`tool node` has no command "stat".'],
    ['del', 'del', 'An argument is missing. Usage: tool del <keys..>'],
    ['set a b c d', 'set', 'Too many arguments: "c, d". Put quotes around text with spaces or wildcards.'],
    ['set a -hello', 'set', '`tool set` has no flag -hello. Put -- before text that starts with a dash.'],
    ['logs --no-json=1 --help', 'logs', '`tool logs` has no flag --no-json.'],
    ['logs -n -f', 'logs', '--lines needs a value. Write one that starts with a dash as --lines=VALUE.'],
  ])
    t.equal(read(line).mistake, `${cause}\nSee \`tool ${path} --help\`.`);
  t.equal(read('logs --Follow=yes').mistake, '--Follow takes no value.');
});

t.test('the arguments after a mistake are still read', async (t) => {
  t.equal(read('--unknown logs --json=maybe --socket s').args.text('socket'), 's');
});
