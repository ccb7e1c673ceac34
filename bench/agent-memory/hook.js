// What a hook adds to each of an agent's steps.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { jsonLines, transcript } from '../../test/memory/conversation.js';
import { MemoryDaemon } from '../../test/support/memory.js';
import { cleanEnv, MiB } from '../../test/support/nodes.js';
import { medians, printTable, verdict } from '../report.js';
import { eventNumber } from './history.js';

const ROUNDS = 31;
const MOST_RATIO = 3;
const TRANSCRIPT_BYTES = 10 * MiB;

function time([program, ...args], env, input) {
  // With this variable, any Node reads a file of certificates first, which would flatter the ratio.
  const options = { env: cleanEnv({ ...env, NODE_EXTRA_CA_CERTS: undefined }), input, encoding: 'utf8' };
  const startedAt = performance.now();
  const { status, stderr } = spawnSync(program, args, options);
  const elapsedMs = performance.now() - startedAt;
  if (status !== 0 || stderr) throw new Error(`${args.join(' ')} failed: ${stderr}`);
  return elapsedMs;
}

function longTranscript(lab) {
  const part = jsonLines(transcript());
  writeFileSync(lab.path('transcript.jsonl'), part.repeat(TRANSCRIPT_BYTES / part.length));
  return lab.path('transcript.jsonl');
}

export async function timeHook(lab) {
  const [running, stopped] = [await new MemoryDaemon(lab).start(), new MemoryDaemon(lab)];
  const tool = {
    hook_event_name: 'PostToolUse',
    tool_name: 'Bash',
    tool_response: eventNumber(1).text.repeat(30),
  };
  const cases = [
    ["a tool's output", running, tool],
    ['the same, with no daemon', stopped, tool],
    [
      'the end of a turn, with a transcript of 10 MiB',
      running,
      { hook_event_name: 'Stop', transcript_path: longTranscript(lab) },
    ],
  ];
  const [nodeMs, ...times] = await medians(ROUNDS, [
    () => time([process.execPath, '-e', '0']),
    ...cases.map(
      ([, daemon, input]) =>
        () =>
          time(daemon.command(['hook']), daemon.env, JSON.stringify({ session_id: 's', ...input })),
    ),
  ]);
  const counts = [(await running.client.getInfo()).eventCount, (await stopped.start()).info.eventCount];
  if (counts.join() !== [2 * (ROUNDS + 1), ROUNDS + 1].join())
    throw new Error(`The hooks left ${counts.join(' and ')} events.`);
  await Promise.all([running.dispose(), stopped.dispose()]);

  printTable(`\`memory-daemon hook\`, beside ${nodeMs.toFixed(0)} ms for \`node -e 0\``, [
    ['Event', 'Median', 'Ratio', `At most ${MOST_RATIO}×`],
    ...times.map((ms, at) => [
      cases[at][0],
      `${ms.toFixed(0)} ms`,
      `${(ms / nodeMs).toFixed(2)}×`,
      verdict(ms / nodeMs <= MOST_RATIO),
    ]),
  ]);
}
