import type { CliCommand } from '../../kit/command.js';
import { openInput } from '../../kit/input.js';
import { VALUE_FLAGS, WRITE_FLAGS, writeInput, writeValue } from '../shared/writing.js';

export const set: CliCommand = {
  usage: 'set <key> [value]',
  describe: 'Store a value under a key, and print its ID',
  flags: VALUE_FLAGS,
  examples: [
    ['memcli set greeting hello', 'The value is stored exactly as typed'],
    ['memcli set model --file model.bin', 'Take it from a file'],
    ['date | memcli set built --mode cache --ttl 2h', 'Or from standard input'],
  ],
  run: (invocation) => writeValue(invocation, invocation.args.required('key')),
};

export const store: CliCommand = {
  usage: 'store [value]',
  describe: 'Store a value with no key, and print its ID',
  flags: VALUE_FLAGS,
  examples: [['memcli store "some text" --peer desktop', "Keep it in the desktop's RAM"]],
  run: (invocation) => writeValue(invocation, undefined),
};

export const stream: CliCommand = {
  usage: 'stream [file]',
  describe: 'Store a file or standard input of any size, and print its ID',
  flags: { key: { describe: 'Store it under this key' }, ...WRITE_FLAGS },
  examples: [
    ['memcli stream backup.tar --key backup', 'Send a file to the members with most room'],
    ['tail -f app.log | memcli stream', 'Ctrl-C stores what has been read'],
  ],
  async run(invocation) {
    const { args, report } = invocation;
    const stored = await writeInput(invocation, openInput(args.path('file')), args.text('key'), 'stream');
    report(stored, stored.id);
  },
};
