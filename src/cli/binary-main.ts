/** The single binary is every program: the one that its first argument names, or else the one that it was called as. */
import { basename } from 'node:path';
import { ignore } from '../base/async.js';
import { quote } from '../base/text.js';
import { EXIT } from '../platform/processes.js';
import { readShipped } from '../platform/shipped-binary.js';
import { VERSION } from '../protocol/version.js';
import { isProgram, launch, PROGRAMS } from './main.js';

function usage(): string {
  const width = Math.max(...Object.keys(PROGRAMS).map((name) => name.length));
  const programs = Object.entries(PROGRAMS).map(([name, { job }]) => `  ${name.padEnd(width)}  ${job}`);
  return `Usage: memcloud <program> [arguments]

MemCloud pools the RAM of the machines on a LAN. This one file holds all its programs:
${programs.join('\n')}

A link with a program's name runs that program: ln -s memcloud memcli

Examples:
  memcloud memcli node start  Start a node on this machine
  memcloud memcli --help      List a program's commands
  memcloud licenses           Print the licences of the software inside this file
  memcloud --version          Print the version
`;
}

function answer(word = '--help'): void {
  process.stdout.on('error', ignore); // A reader that has seen enough, as `head` has, is no failure.
  if (/^(--help|-h|help)$/i.test(word)) process.stdout.write(usage());
  else if (/^(--)?version$/i.test(word)) process.stdout.write(`${VERSION}\n`);
  else if (/^licen[sc]es$/i.test(word)) process.stdout.write(readShipped('THIRD_PARTY_LICENSES.txt'));
  else {
    process.stderr.write(`error: \`memcloud\` has no program ${quote(word)}.\n\n${usage()}`);
    process.exitCode = EXIT.usage;
  }
}

const args = process.argv.slice(2);
const [first = '', ...rest] = args;
const calledAs = basename(process.argv0);

// The argument comes first, so that a copy of this file under the name of one program can still start the others.
if (isProgram(first)) void launch(first, rest);
else if (isProgram(calledAs)) void launch(calledAs, args);
else answer(args[0]);
