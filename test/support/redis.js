// A real redis-server, and a reading of its protocol that shares no code with the daemon.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { until } from './nodes.js';
import { RawClient } from './raw-client.js';

/** Starts a server that listens on a Unix socket. It ends with the lab at the latest. */
export async function startServer(lab, program, path, flags, prefix = []) {
  const [command, ...words] = [...prefix, program, ...flags];
  const child = spawn(command, words, { stdio: 'ignore' });
  await once(child, 'spawn').catch(() => {
    throw new Error(`${program} is not installed. On Debian: apt install ${program}`);
  });
  const exited = once(child, 'exit');
  const server = { path, pid: child.pid, stop: () => (child.kill(), exited) };
  lab.servers.push(server);
  await until(`${program} listens`, () => existsSync(path));
  return server;
}

/** With persistence off. */
export function startRedis(lab, ...flags) {
  return startRedisUnder([], lab, ...flags);
}

/** @param prefix A command to run it under, such as `ip netns exec NAME`. */
export function startRedisUnder(prefix, lab, ...flags) {
  const path = lab.path(`redis-${lab.servers.length}.sock`);
  const settings = { port: '0', unixsocket: path, save: '', appendonly: 'no', dir: lab.folder };
  const named = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]);
  return startServer(lab, 'redis-server', path, [...named, ...flags], prefix);
}

/** Where the reply that starts at `start` ends, or Infinity if it has not all arrived. */
function endOf(bytes, start) {
  const lineEnd = bytes.indexOf('\r\n', start);
  if (lineEnd < 0) return Infinity;
  const type = bytes.toString('latin1', start, start + 1);
  const count = Number(bytes.toString('latin1', start + 1, lineEnd));
  let end = lineEnd + 2;
  if ('$='.includes(type) && count >= 0) end += count + 2;
  const items = type === '%' ? 2 * count : '*~'.includes(type) ? count : 0;
  for (let item = 0; item < items && end <= bytes.length; item++) end = endOf(bytes, end);
  return end <= bytes.length ? end : Infinity;
}

/** A command is a list of words, or a line to split at spaces. A reply is its bytes, one character each. */
export const RESP = {
  name: 'RESP',
  encode(command) {
    const words = typeof command === 'string' ? command.split(' ') : command.map(String);
    return Buffer.from(
      `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`,
      'latin1',
    );
  },
  decode: (bytes) => bytes.toString('latin1'),
  cut(bytes) {
    const end = endOf(bytes, 0);
    return end === Infinity ? undefined : [0, end, end];
  },
};

export const bulk = (text) => `$${text.length}\r\n${text}\r\n`;

export class RespClient extends RawClient {
  static open(t, where) {
    return super.open(t, where, RESP);
  }

  /** Sends the commands in one write, and resolves with their replies. */
  pipeline(...commands) {
    return this.send(...commands).replies(commands.length);
  }
}
