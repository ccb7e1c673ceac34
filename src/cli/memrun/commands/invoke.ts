import { MemCloudError } from '../../../base/errors.js';
import type { CliCommand, Invocation } from '../../kit/command.js';
import { hint } from '../../kit/terminal.js';
import { serviceOf } from '../shared/arguments.js';
import { readPayload } from '../shared/payload.js';
import { clientOf, patientClientOf } from '../shared/target.js';

/** JSON has no bytes. */
const asJson = (value: unknown): unknown =>
  Buffer.isBuffer(value) ? { base64: value.toString('base64') } : value;

/** Prints what a handler returned, or with `--json`, `json`. */
function show({ args, report }: Invocation, value: unknown, json: unknown): void {
  if (args.isOn('json')) report(json, '');
  else if (Buffer.isBuffer(value)) process.stdout.write(value);
  else report(json, JSON.stringify(value, null, process.stdout.isTTY ? 2 : undefined));
}

export const invoke: CliCommand = {
  usage: 'invoke <name>',
  describe: 'Queue a request and print its ID, or with --sync run it and print its result',
  flags: {
    payload: { describe: 'JSON, @FILE, or - for standard input [default: {}]', aliases: ['p'] },
    sync: { describe: 'Go straight to a worker, and wait for the result', isSwitch: true },
  },
  examples: [
    [`memrun invoke reports --sync --payload '{"id": 7}'`, 'Print the result'],
    ['memrun invoke reports --payload @request.json', 'Print an ID for `memrun result`'],
  ],
  async run(invocation) {
    const { args, report } = invocation;
    const [name, client] = [serviceOf(args), patientClientOf(args)];
    const payload = await readPayload(args.text('payload'));
    if (args.isOn('sync')) {
      const value = await client.invoke(name, payload);
      return show(invocation, value, asJson(value));
    }
    const { requestId } = await client.submit(name, payload);
    report({ requestId }, requestId);
    hint(`Queued. \`memrun result ${requestId} --wait\` prints the result.`);
  },
};

export const result: CliCommand = {
  usage: 'result <id>',
  describe: "Print a queued request's result, or how it stands",
  flags: { wait: { describe: 'Wait until it is done or has failed', aliases: ['w'], isSwitch: true } },
  examples: [['memrun result "$(memrun invoke reports)" --wait', 'Queue a request and wait for it']],
  async run(invocation) {
    const { args, report } = invocation;
    const wait = args.isOn('wait');
    const client = wait ? patientClientOf(args) : clientOf(args);
    const outcome = await client.result(args.required('id').trim(), { wait });
    const { state, result: value, error, code } = outcome;
    if (state === 'done') return show(invocation, value, { ...outcome, result: asJson(value) });
    report(outcome, state);
    if (code) throw new MemCloudError(code, error ?? '');
  },
};
