import { quote } from '../../../base/text.js';
import type { CliCommand } from '../../kit/command.js';
import { checkedIds, READ_FLAGS, readValue } from '../shared/reading.js';

export const get: CliCommand = {
  usage: 'get <key>',
  describe: "Print a key's value",
  flags: READ_FLAGS,
  examples: [['memcli get backup | tar t', 'The exact bytes, streamed']],
  run({ args, cloud }) {
    const key = args.required('key');
    const missing = `Key not found: ${quote(key)}. \`memcli keys\` lists the keys.`;
    return readValue(args, (range) => cloud.getStream(key, range), missing);
  },
};

export const load: CliCommand = {
  usage: 'load <id>',
  describe: 'Print a value by its ID',
  flags: READ_FLAGS,
  examples: [['memcli load 8812734501234567890 --out backup.tar', 'Write it to a file']],
  run({ args, cloud }) {
    const [id = ''] = checkedIds([args.required('id')]);
    const missing = `Block not found: ${id}. It was freed, expired or evicted, or its holder is out of reach.`;
    return readValue(args, (range) => cloud.loadStream(id, range), missing);
  },
};
