import { notFound } from '../../../base/errors.js';
import { plural, quote } from '../../../base/text.js';
import type { CliCommand, Invocation } from '../../kit/command.js';
import { checkedIds } from '../shared/reading.js';

/** Deletes those that exist, and then fails if any did not. */
async function deleteAll(
  report: Invocation['report'],
  noun: string,
  names: string[],
  remove: (name: string) => Promise<boolean>,
): Promise<void> {
  const unique = [...new Set(names)];
  const found = await Promise.all(unique.map(remove));
  const missing = unique.filter((_, at) => !found[at]);
  const deleted = unique.length - missing.length;
  report({ deleted, missing }, deleted > 0 ? `Deleted ${plural(deleted, noun.toLowerCase())}.` : '');
  if (missing.length > 0) throw notFound(`${noun} not found: ${missing.map(quote).join(', ')}.`);
}

export const del: CliCommand = {
  usage: 'del <keys..>',
  describe: 'Delete keys',
  examples: [['memcli del greeting backup', 'Exits 1 if one of them was not there']],
  run: ({ args, cloud, report }) => deleteAll(report, 'Key', args.list('keys'), (key) => cloud.delete(key)),
};

export const free: CliCommand = {
  usage: 'free <ids..>',
  describe: 'Delete values by their IDs',
  examples: [['memcli free 8812734501234567890', 'Its chunks are freed on every member']],
  run: ({ args, cloud, report }) =>
    deleteAll(report, 'Block', checkedIds(args.list('ids')), (id) => cloud.free(id)),
};
