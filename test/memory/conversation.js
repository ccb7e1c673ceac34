// A made-up afternoon with a coding agent, as Claude Code would write it to a transcript.
export const SESSION = '7d0c5b1e-0000-4000-8000-000000000001';

const tool = (name, input, output) => ({ name, input, output });

const TURNS = [
  ['user', 'Hi! The checkout service times out under load since Tuesday. Can you find out why?'],
  ['assistant', "I'll start by looking at the recent changes to the checkout service."],
  ['tool', tool('Bash', { command: 'git log --oneline -3' }, '9f2c1ab Add fraud check\n41d07ce Bump pg')],
  ['assistant', 'Let me read the fraud check.'],
  ['tool', tool('Read', { file_path: '/shop/src/fraud.ts' }, 'const client = await pool.connect();')],
  [
    'assistant',
    `## Cause

The timeouts are caused by a connection leak in \`checkFraud\`: it never releases its Postgres connection when the score is high. After 20 such orders the pool is empty, and every checkout waits.

\`\`\`ts
const client = await pool.connect();
if (score > LIMIT) return reject(); // no release
\`\`\`

Would you like me to fix it?`,
  ],
  ['user', 'Yes please. And keep the pool size at 20, because the database allows only 100 connections.'],
  ['tool', tool('Edit', { file_path: '/shop/src/fraud.ts' }, 'The file has been updated.')],
  ['tool', tool('Write', { file_path: '/shop/test/fraud.test.ts' }, 'File created.')],
  ['tool', tool('Bash', { command: 'npm test' }, '42 passing')],
  [
    'assistant',
    `Done! Here's what changed:

- **Fixed** the leak by releasing the connection in a \`finally\` block.
- Added a test that rejects 50 orders and checks that the pool is still full.

Let me know if you need anything else.`,
  ],
  ['user', 'Thanks!'],
];

/** The transcript's lines, as objects. */
export function transcript(startMs = Date.parse('2026-01-30T14:00:00Z')) {
  const lines = [{ type: 'file-history-snapshot', snapshot: {} }];
  const add = (type, content, extra) => {
    const timestamp = new Date(startMs + lines.length * 1000).toISOString();
    const place = {
      sessionId: SESSION,
      cwd: '/shop',
      version: '2.1.0',
      uuid: `uuid-${lines.length}`,
      timestamp,
    };
    lines.push({ type, ...place, message: { role: type, content }, ...extra });
  };
  add('user', 'Caveat: a note from the harness.', { isMeta: true });
  add('user', '<command-name>/clear</command-name>\n<command-args></command-args>');
  for (const [who, what] of TURNS) {
    const id = `toolu_01${String(lines.length).padStart(22, '0')}`;
    if (who === 'user') add('user', what);
    if (who === 'assistant')
      add('assistant', [
        { type: 'thinking', thinking: 'Private musings.' },
        { type: 'text', text: what },
      ]);
    if (who !== 'tool') continue;
    add('assistant', [{ type: 'tool_use', id, name: what.name, input: what.input }]);
    add('user', [{ type: 'tool_result', tool_use_id: id, content: what.output }]);
  }
  return lines;
}

export const EVENT_COUNT = TURNS.length;

export const jsonLines = (lines) => lines.map((line) => `${JSON.stringify(line)}\n`).join('');
