/** What a user is told about a device that asks to join: the same on a terminal and on the dashboard. */
import type { Verdict } from './reports.js';

export const WHAT_PAIRING_MEANS =
  "A device that you admit is introduced to every member, and can read and write all of the pool's data.\n" +
  'The keys that are already stored here will be shared, and merged with its own by name.';

export const CHECK_THE_CODE = 'Go on only if the other machine shows the same code.';

export const ANSWERS = [
  {
    answer: 'allow',
    label: 'Allow once',
    meaning: 'for 12 hours at most, or until one of the two nodes stops',
  },
  { answer: 'trust', label: 'Trust always', meaning: 'it reconnects by itself, and can admit other devices' },
  { answer: 'deny', label: 'Deny', meaning: 'it cannot ask again' },
] as const;

export type Answer = (typeof ANSWERS)[number]['answer'];

export function describeVerdict({ name, state }: Verdict): string {
  return {
    denied: `Denied ${name}.`,
    connected: `Connected to ${name}.`,
    waiting: `Approved ${name}. You are connected once its user approves this node with \`memcli consent\`.`,
  }[state];
}
