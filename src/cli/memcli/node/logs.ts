import { closeSync, existsSync, fstatSync, openSync, readFileSync, statSync } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CliCommand } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';

const POLL_MS = 100;
const DEFAULT_LINES = 50;

/** Reads a log's new lines, and goes on in the next file when it is rotated. */
class LogTail {
  private readonly decoder = new StringDecoder();
  private fd: number | undefined;
  private unfinished = '';

  constructor(private readonly path: string) {}

  read(): string[] {
    const current = statSync(this.path, { throwIfNoEntry: false });
    let text = this.unfinished + this.rest();
    if (current && (this.fd === undefined || fstatSync(this.fd).ino !== current.ino)) {
      if (this.fd !== undefined) closeSync(this.fd);
      this.fd = openSync(this.path, 'r');
      text += this.rest();
    }
    const lines = text.split('\n');
    this.unfinished = lines.pop() ?? '';
    return lines;
  }

  private rest(): string {
    return this.fd === undefined ? '' : this.decoder.write(readFileSync(this.fd));
  }
}

export const logs: CliCommand = {
  usage: 'logs',
  describe: "Print the node's log",
  flags: {
    follow: { describe: 'Go on printing new lines', aliases: ['f'], isSwitch: true },
    lines: { describe: `How many lines to start with [default: ${DEFAULT_LINES}]`, aliases: ['n'] },
  },
  examples: [['memcli logs -f', 'Watch devices come and go']],
  async run({ args, home, report }) {
    const count = args.count('lines', 0, 1_000_000) ?? DEFAULT_LINES;
    const show = (line: string): void => {
      const [, time, level, message = line] = /^(\S+Z) (\w+) (.*)$/.exec(line) ?? [];
      report({ time, level, message }, line);
    };
    if (!existsSync(home.log))
      note(`There is no log at ${home.log} yet. \`memcli node start\` starts a node.`);

    const tail = new LogTail(home.log);
    let lines = tail.read();
    for (let age = 1; lines.length < count && existsSync(`${home.log}.${age}`); age++) {
      lines = [...readFileSync(`${home.log}.${age}`, 'utf8').trimEnd().split('\n'), ...lines];
    }
    lines.slice(Math.max(0, lines.length - count)).forEach(show);
    while (args.isOn('follow')) {
      await sleep(POLL_MS);
      tail.read().forEach(show);
    }
  },
};
