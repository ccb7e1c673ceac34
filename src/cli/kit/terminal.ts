/** Results go to standard output; progress, prompts and errors to standard error. */
import { createInterface } from 'node:readline/promises';
import stringWidth from 'string-width';
import { printable, printableLines } from '../../base/text.js';
import { EXIT } from '../../platform/processes.js';
import { UsageError } from './command.js';

const lines = (text: string): string => (text === '' ? '' : `${printableLines(text)}\n`);

export function print(text: string): void {
  process.stdout.write(lines(text));
}

export function note(text: string): void {
  process.stderr.write(lines(text));
}

/** A note for people, which is shown only on a terminal. */
export function hint(text: string): void {
  if (process.stderr.isTTY) note(text);
}

export function canPrompt(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY;
}

/** Asks until `interpret` takes the answer; what it throws is shown. Ctrl-C and Ctrl-D end the program. */
export async function prompt<T>(question: string, interpret: (answer: string) => T): Promise<T> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const quit = (): never => {
    process.stderr.write('\n');
    process.exit(EXIT.interrupted);
  };
  terminal.on('SIGINT', quit).on('close', quit);
  try {
    for (;;) {
      const answer = await terminal.question(`${printable(question)} `);
      try {
        return interpret(answer.trim());
      } catch (error) {
        note((error as Error).message);
      }
    }
  } finally {
    terminal.off('close', quit).close();
  }
}

/** Asks before something is deleted. Without a terminal, it throws a usage error. */
export async function confirmDeletion(what: string): Promise<boolean> {
  if (!canPrompt())
    throw new UsageError(`This would delete ${what}. There is no terminal to ask on, so add --force.`);
  if (await prompt(`Delete ${what}? [y/N]`, (answer) => /^y(es)?$/i.test(answer))) return true;
  note('Nothing was deleted.');
  process.exitCode = EXIT.failed;
  return false;
}

export function columns(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => stringWidth(row[column] ?? '')));
  const widths = (cells[0] ?? []).map((_, column) => widthOf(column));
  const pad = (cell: string, column: number): string =>
    cell + ' '.repeat((widths[column] ?? 0) - stringWidth(cell));
  return cells.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

/** Long enough to be a unique prefix in any pool: every ID starts with the same eight characters. */
export function shortId(id: string): string {
  return id.slice(0, 16);
}
