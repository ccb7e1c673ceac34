// What `memrun` does with no node: its help, `init`, its profiles, and what it says of a wrong command line.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { Arguments } from '../../src/cli/kit/command.ts';
import { envOf } from '../../src/cli/memrun/shared/arguments.ts';
import { readPayload } from '../../src/cli/memrun/shared/payload.ts';
import { homeOf } from '../../src/cli/memrun/shared/target.ts';
import { handlerSource, Project, SAVED_AS } from '../support/handlers.js';
import { failureOf } from '../support/local.js';
import { inParallel, MiB } from '../support/nodes.js';
import { property } from '../support/properties.js';

const project = Project.of(t);
process.env.HOME = project.folder;

/** Runs each `[arguments, expected]`, two at a time. */
const checkAll = (t, cases) =>
  inParallel(cases.length, 2, async (at) =>
    t.match(await project.memrun(cases[at][0]), cases[at][1], cases[at][0].join(' ')),
  );

t.test('help lists every command, and completion knows them', async (t) => {
  const { stdout } = await project.memrun([]);
  const commands =
    'init serve deploy invoke result ls status servers queue logs scale rollback delete-server delete';
  for (const command of commands.split(' ')) t.match(stdout, new RegExp(`^ +memrun ${command} `, 'm'));
  await checkAll(t, [
    [['deploy', '--help'], { code: 0, stdout: /--local[^]*Examples:\n +memrun deploy/ }],
    [['completion'], { code: 0, stdout: /memrun --get-yargs-completions/ }],
    [['--get-yargs-completions', 'memrun', 'roll'], { code: 0, stdout: /^rollback/m }],
  ]);
});

t.test('a wrong command line exits 2, a wrong file 1, and a missing node 3', async (t) => {
  project.write('good.ts', handlerSource({ name: 'good' }, 'svc.handler(() => 1);'));
  project.write('broken.ts', handlerSource({ name: 'broken' }, 'svc.handler(() => ;'));
  project.write('handler.py', '');
  await checkAll(t, [
    [['status', 'My_Service'], { code: 2, stderr: /not a service name/ }],
    [['scale', 's'], { code: 2, stderr: /--workers is missing/ }],
    [['deploy', 'good.ts', '--memory', '512'], { code: 2, stderr: /--memory: 512 B is too little/ }],
    [['deploy', 'good.ts', '--env', 'NOT_SET_HERE'], { code: 2, stderr: /not set in your shell/ }],
    [['deploy', 'handler.py'], { code: 2, stderr: /ends in \.ts/ }],
    [['invoke', 's', '--payload', '{a:1}', '--json'], { code: 2, stderr: /^{"error":{"code":"BAD_REQUEST"/ }],
    [['deploy', 'gone.ts'], { code: 1, stderr: /gone\.ts: there is no such file/ }],
    [['deploy', 'broken.ts'], { code: 1, stderr: /broken\.ts:3:19: Unexpected ";"/ }],
    [['deploy', 'good.ts'], { code: 3, stderr: /memcli node start/ }],
  ]);
});

t.test('init names a service after its file, and never overwrites', async (t) => {
  const file = project.path('new/Monthly Reports.mjs');
  t.strictSame(await project.json('init', 'new/Monthly Reports.mjs'), { file, name: 'monthly-reports' });
  project.write('mine.ts', 'mine');
  t.match(await project.memrun(['init', 'mine.ts']), { code: 1, stderr: /left as it is/ });
  t.equal(readFileSync(project.path('mine.ts'), 'utf8'), 'mine');
});

t.test('a payload is sent as it was typed, from a file however it was saved', async (t) => {
  const text = '{"id": 9007199254740993,\n"name": "Zoë"}\n';
  t.equal((await readPayload()).text, '{}');
  t.equal((await readPayload(text)).text, text);
  for (const [form, save] of Object.entries(SAVED_AS)) {
    t.equal((await readPayload(`@${project.write('payload.json', save(text))}`)).text, text, form);
  }
  for (const [contents, message] of [
    ['', /is empty/],
    ['{"a": 1,}', /payload\.json: The payload is not JSON/],
    ['{\n  "a": 1,\n}', /at line 3, column 1\.$/],
    ['{\n  "a": NaN,\n  "b": 2\n}', /^.*"a": NaN.*$/],
    [Buffer.from(text, 'latin1'), /save it as UTF-8/],
    [Buffer.alloc(33 * MiB), /16 MiB at most/],
  ]) {
    t.match(await failureOf(readPayload(`@${project.write('payload.json', contents)}`)), { message });
  }
  t.match(await failureOf(readPayload(`@${project.folder}`)), { message: /it is a folder\.$/ });
});

property(
  t,
  '--env keeps all that follows the first =',
  { cases: [fc.stringMatching(/^[A-Za-z_]\w*$/), fc.string({ unit: 'grapheme' })] },
  (name, value) =>
    assert.deepEqual(Object.entries(envOf(new Arguments({ env: [`${name}=old`, `${name}=${value}`] }))), [
      [name, value],
    ]),
);

t.test('a profile names a socket, which --socket overrides', async (t) => {
  const socketOf = (flags) => homeOf(new Arguments(flags)).socket;
  const profiles = `[work]\nsocket = "~/wörk.sock"\n[near]\nsocket = "n.sock"\n[cloud]\napi_url = "https://x"\n[bare]\n`;
  t.throws(() => socketOf({ profile: 'work' }), { message: /no profile "work"\. Add a table \[work\]/ });
  for (const [form, save] of Object.entries(SAVED_AS)) {
    project.write('.memrunctl/config.toml', save(profiles));
    t.equal(socketOf({ profile: 'work' }), project.path('wörk.sock'), form);
  }
  t.equal(socketOf({ profile: 'near' }), project.path('.memrunctl/n.sock'));
  t.equal(socketOf({ profile: 'cloud', socket: '/given.sock' }), '/given.sock');
  t.throws(() => socketOf({ profile: 'cloud' }), { message: /it needs api_token too/ });
  t.throws(() => socketOf({ profile: 'bare' }), { message: /it needs socket =/ });
  t.throws(() => socketOf({ profile: 'constructor' }), {
    message: /Its profiles are "work", "near", "cloud", "bare"/,
  });
  const { stderr } = await project.memrun(['--profile', 'work', 'ls'], {
    env: { MEMCLOUD_SOCKET: project.path('env.sock') },
  });
  t.match(stderr, /No MemCloud node is running at .*wörk\.sock/);
  project.write('.memrunctl/config.toml', '[work]\nsocket = “curly”');
  t.throws(() => socketOf({ profile: 'work' }), { message: /config\.toml, line 2: [^]*straight quotes/ });
});
