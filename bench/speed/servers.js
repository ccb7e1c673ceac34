// The three servers, each on a Unix socket, and a raw client that loads any of them faster than a library could.
import { once } from 'node:events';
import { connect } from 'node:net';
import { userInfo } from 'node:os';
import { MiB } from '../../test/support/nodes.js';
import { startRedis, startServer } from '../../test/support/redis.js';
import { rssOf } from '../report.js';

const RESP = {
  get: (key) => `*2\r\n$3\r\nGET\r\n$${key.length}\r\n${key}\r\n`,
  set(key, value, ...options) {
    const words = ['SET', key, value, ...options];
    return `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;
  },
  ping: '*1\r\n$4\r\nPING\r\n',
  pong: '+PONG\r\n',
  /** Matches the head of each reply to `get`, with a group that is set for a miss. */
  lookUps: /\$(-)?\d/g,
  failure: /^-.*/m,
  listsKeys: true,
};

const MEMCACHED = {
  get: (key) => `mg ${key} v\r\n`,
  set: (key, value) => `ms ${key} ${value.length}\r\n${value}\r\n`,
  ping: 'mn\r\n',
  pong: 'MN\r\n',
  lookUps: /VA |(EN)\r/g,
  failure: /^(CLIENT_)?ERROR.*/m,
};

/** Keys and values are ASCII letters and digits. */
class Server {
  constructor({ path, pid, stop, cloud }, dialect) {
    Object.assign(this, { path, pid, stop, cloud, dialect });
    this.idleBytes = rssOf(pid).now;
  }

  /** How far its RSS is above what it was at the start, `now` or at its `peak`. */
  growth(when = 'now') {
    return rssOf(this.pid)[when] - this.idleBytes;
  }

  /** Sends the batches of commands one after another, each in one write. `next` is given the replies to the last. */
  async converse(next) {
    const { ping, pong, failure } = this.dialect;
    const socket = connect(this.path).setEncoding('latin1');
    await once(socket, 'connect');
    const pieces = socket[Symbol.asyncIterator]();
    try {
      for (let commands, replies; (commands = next(replies)) !== undefined;) {
        socket.write(commands + ping, 'latin1');
        for (replies = ''; !replies.endsWith(pong);) {
          const { value, done } = await pieces.next();
          if (done) throw new Error('A server hung up.');
          replies += value;
        }
        if (failure.test(replies)) throw new Error(`A server said ${failure.exec(replies)[0]}`);
      }
    } finally {
      socket.destroy();
    }
  }

  /** Sends `commandFor(from)` up to `commandFor(to - 1)`, about 64 KiB at a time on each of two connections. */
  async pour(from, to, commandFor) {
    let number = from;
    const next = () => {
      let commands = '';
      while (number < to && commands.length < 65_536) commands += commandFor(number++, this.dialect);
      return commands || undefined;
    };
    await Promise.all([this.converse(next), this.converse(next)]);
  }
}

/** Each starts a server that evicts beyond `limitBytes`. */
export const SERVERS = {
  async ours(lab, limitBytes) {
    const node = await lab.start('bench', '-m', String(limitBytes), '--mode', 'cache');
    return new Server(
      { path: node.socket, pid: node.info.pid, stop: () => node.stop(), cloud: node.cloud },
      RESP,
    );
  },
  async redis(lab, limitBytes) {
    const flags = ['--maxmemory', String(limitBytes), '--maxmemory-policy', 'allkeys-lru'];
    return new Server(await startRedis(lab, ...flags), RESP);
  },
  async memcached(lab, limitBytes) {
    const path = lab.path(`memcached-${lab.servers.length}.sock`);
    const flags = [
      '-s',
      path,
      '-m',
      String(Math.ceil(limitBytes / MiB)),
      '-I',
      '2m',
      '-u',
      userInfo().username,
    ];
    return new Server(await startServer(lab, 'memcached', path, flags), MEMCACHED);
  },
};

/** For `interleave`: in each round, `measure` gets a new server of each kind. */
export function onFreshServers(lab, limitBytes, measure) {
  const contender = (start) => async () => {
    const server = await start(lab, limitBytes);
    try {
      return await measure(server);
    } finally {
      await server.stop();
    }
  };
  return Object.fromEntries(Object.entries(SERVERS).map(([name, start]) => [name, contender(start)]));
}

export function besideRedis({ ours, redis, memcached }) {
  return { ours, yardstick: ['Redis', redis], memcached };
}
