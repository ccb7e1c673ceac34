// Capture from Claude Code's hooks.
import { lstatSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { allEvents, MemoryDaemon, message } from '../support/memory.js';
import { filesIn, Lab, run } from '../support/nodes.js';
import { jsonLines, SESSION, transcript } from './conversation.js';

const lab = Lab.of(t);
const daemon = new MemoryDaemon(lab);
const KEY = `sk-ant-api03-${'Xy7'.repeat(12)}`;
const QUIET = { code: 0, stdout: '', stderr: '' };

const inputOf = (session_id, hook_event_name, fields) =>
  JSON.stringify({ session_id, hook_event_name, cwd: '/shop', ...fields });
const hook = (session, name, fields, flags = []) =>
  daemon.cli(['hook', ...flags], { input: inputOf(session, name, fields) });
const recorded = async (sessionId) =>
  (await allEvents(daemon.client, { sessionId })).map(({ eventType, text }) => [eventType, text]);

t.test('with the daemon down, an event waits for it, with its secrets masked', async (t) => {
  t.hasStrict(await hook('down', 'UserPromptSubmit', { prompt: `Use ${KEY} for the 部署` }), QUIET);
  t.notOk(filesIn(daemon.home).some((bytes) => bytes.includes(KEY)));
  writeFileSync(join(daemon.home, 'memory/spool/0.json'), '{"version": 1, "eve');
  await daemon.start();
  t.strictSame(await recorded('down'), [[2, 'Use [REDACTED] for the 部署']]);
  t.strictSame(
    readdirSync(join(daemon.home, 'memory/spool')),
    ['0.json.bad'],
    'and a damaged file is put aside',
  );
});

t.test('a hung daemon does not hold a hook up, and gets the event once', async (t) => {
  process.kill(daemon.info.pid, 'SIGSTOP');
  const results = [
    await hook('hung', 'UserPromptSubmit', { prompt: 'one' }),
    await hook('hung', 'UserPromptSubmit', { prompt: 'two' }, ['-e', daemon.info.endpoint]),
  ];
  process.kill(daemon.info.pid, 'SIGCONT');
  t.match(results, [QUIET, { code: 0, stderr: 'The event waits' }]);
  t.strictSame(await recorded('hung'), [
    [2, 'one'],
    [2, 'two'],
  ]);
});

t.test('a session is recorded, and importing its transcript afterwards adds nothing', async (t) => {
  const lines = transcript(Date.now() - 20_000).slice(0, 10);
  const [prompt, bash, last] = [lines[3].message.content, lines[5].message.content[0], 'It is a leak.'];
  const transcript_path = lab.path('transcript.jsonl');
  writeFileSync(transcript_path, `${jsonLines(lines)}{"type":"assist`);
  const read = lines[8].message.content[0];
  const tool = ({ id, name, input }) => ({ tool_use_id: id, tool_name: name, tool_input: input });
  for (const [name, fields] of [
    ['SessionStart', { source: 'startup' }],
    ['UserPromptSubmit', { prompt }],
    [
      'PostToolUse',
      { ...tool(bash), tool_response: { stdout: 'Add fraud check', stderr: '', interrupted: false } },
    ],
    ['PostToolUseFailure', { ...tool(read), error: 'No such file' }],
    ['SubagentStop', { agent_type: 'Explore', agent_transcript_path: transcript_path }],
    ['Stop', { transcript_path, last_assistant_message: last }],
    ['SessionEnd', { reason: 'logout' }],
  ]) {
    t.hasStrict(await hook(SESSION, name, fields), QUIET, name);
  }
  const expected = [
    [3, "I'll start by looking at the recent changes to the checkout service."],
    [3, 'Let me read the fraud check.'],
    ...[
      [1, ''],
      [2, prompt],
      [4, 'Add fraud check'],
      [4, 'No such file'],
      [7, 'Let me read the fraud check.'],
      [3, last],
      [5, ''],
      [8, ''],
    ],
  ];
  t.strictSame(await recorded(SESSION), expected);
  t.hasStrict((await allEvents(daemon.client, { sessionId: SESSION }))[5].metadata, {
    tool_name: 'Read',
    file_path: '/shop/src/fraud.ts',
    is_error: 'true',
    cwd: '/shop',
  });

  const final = {
    ...lines[7],
    uuid: 'final',
    timestamp: new Date().toISOString(),
    message: { content: [{ type: 'text', text: last }] },
  };
  writeFileSync(transcript_path, jsonLines([...lines, final]));
  t.hasStrict(await daemon.json('import', transcript_path), { imported: 0, duplicates: 6 });
});

t.test('what the user types during a turn is recorded, and does not cut the turn short', async (t) => {
  const assistant = (text) => ({ type: 'assistant', message: { content: [{ type: 'text', text }] } });
  const queued = (fields) => ({ type: 'attachment', attachment: { type: 'queued_command', ...fields } });
  const lines = [
    assistant('An earlier turn.'),
    { type: 'user', message: { content: 'Rename it.' } },
    assistant('Renaming.'),
    queued({ prompt: 'Keep the old name as an alias.', commandMode: 'prompt' }),
    queued({ prompt: 'A build has ended.', commandMode: 'task-notification' }),
    queued({ prompt: 'Hello from another agent.', origin: { kind: 'peer' } }),
    assistant('Done.'),
  ];
  writeFileSync(lab.path('steered.jsonl'), jsonLines(lines));
  await hook('steered', 'Stop', {
    transcript_path: lab.path('steered.jsonl'),
    last_assistant_message: 'Done.',
  });
  t.strictSame(await recorded('steered'), [
    [3, 'Renaming.'],
    [2, 'Keep the old name as an alias.'],
    [3, 'Done.'],
    [5, ''],
  ]);
});

t.test('whatever it is given, it exits 0 and prints nothing for the agent to read', async (t) => {
  const unwritable = { MEMCLOUD_HOME: join(lab.path('transcript.jsonl'), 'home') };
  for (const [input, complaint, env] of [
    ['', /not a hook's JSON/],
    [inputOf('odd', 'Notification'), /these are recorded: SessionStart/],
    [inputOf(undefined, 'Stop'), /session_id is missing/],
    [inputOf('odd', 'Stop'), /Nothing was recorded: ENOTDIR/, unwritable],
    [inputOf('odd', 'Stop', { transcript_path: lab.folder }), /^$/],
  ]) {
    t.match(await daemon.cli(['--no-such-flag', 'hook'], { input, env }), {
      code: 0,
      stdout: /^$/,
      stderr: complaint,
    });
  }
  const open = daemon.spawnCli(['hook']);
  open.stdin.write(
    inputOf('open', 'PostToolUse', {
      tool_response: { type: 'text', file: { content: 'x'.repeat(300_000) } },
    }),
  );
  t.hasStrict(await open.done, QUIET, 'also when its input never ends');
  t.match(await allEvents(daemon.client, { sessionId: 'open' }), [
    { text: /^x+…$/, metadata: { cut_from: '300000' } },
  ]);
});

t.test('secrets are masked on every way in, unless that is turned off', async (t) => {
  await daemon.client.ingest(
    message(1, KEY, { sessionId: 'api', metadata: { api_key: 'plain', note: KEY } }),
  );
  t.hasStrict(await allEvents(daemon.client, { sessionId: 'api' }), [
    { text: '[REDACTED]', metadata: { api_key: '[REDACTED]', note: '[REDACTED]' } },
  ]);
  await daemon.kill('SIGTERM');
  daemon.configure('mask_secrets = false');
  await Promise.all([hook('off', 'UserPromptSubmit', { prompt: KEY }), daemon.start()]);
  t.strictSame(await recorded('off'), [[2, KEY]]);
});

t.test("install-hooks adds a command that works, keeps the user's settings, and can be undone", async (t) => {
  const own = { model: 'opus', hooks: { Stop: [{ hooks: [{ type: 'command', command: 'say done' }] }] } };
  const [link, path] = [join(daemon.user, '.claude/settings.json'), lab.path('dotfile.json')];
  const settings = () => JSON.parse(readFileSync(path, 'utf8'));
  const home = lab.path("it's a $home");
  const install = (...flags) => daemon.cli(['install-hooks', ...flags], { env: { MEMCLOUD_HOME: home } });
  mkdirSync(join(daemon.user, '.claude'));
  writeFileSync(path, `\ufeff${JSON.stringify(own)}\r\n`);
  symlinkSync(path, link);

  t.match(await install(), { code: 0, stdout: /^Installed/ });
  t.match(await install(), { stdout: /already/ });
  t.ok(lstatSync(link).isSymbolicLink());
  t.match(settings(), {
    model: 'opus',
    hooks: { Stop: [own.hooks.Stop[0], { hooks: [{ type: 'command' }] }] },
  });
  const [{ command }] = settings().hooks.UserPromptSubmit[0].hooks;
  t.hasStrict(
    await run(['sh', '-c', command], {
      input: inputOf('s', 'UserPromptSubmit', { prompt: 'Hi' }),
      env: daemon.env,
    }),
    QUIET,
  );
  t.equal(readdirSync(join(home, 'memory/spool')).length, 1);
  t.strictSame(JSON.parse((await install('--print')).stdout).hooks.PostToolUse, settings().hooks.PostToolUse);

  await install('--remove');
  t.strictSame(settings(), own);
  writeFileSync(path, '{ // mine');
  t.match(await install(), { code: 1, stderr: 'was left as it is' });
  t.equal(readFileSync(path, 'utf8'), '{ // mine');
});
