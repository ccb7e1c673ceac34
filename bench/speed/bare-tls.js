// The yardstick between machines: TLS 1.3 with a pre-shared key and AES-128-GCM, and nothing on top.
// Run with a host, this file is one end. The end that is given an address dials it, and does the work that it is sent.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { fileURLToPath } from 'node:url';
import { KiB } from '../../test/support/nodes.js';

const SELF = fileURLToPath(import.meta.url);
const PIECE = Buffer.alloc(256 * KiB, 'piece');
const PSK = Buffer.alloc(32, 'a benchmark');
const TLS = { ciphers: 'TLS_AES_128_GCM_SHA256', minVersion: 'TLSv1.3', noDelay: true };

/** Both ends in processes of their own. Each place is `{ address, prefix }`, as a `Host` is. */
export async function startBarePair(lab, places = Array(2).fill({ address: '127.0.0.1', prefix: [] })) {
  const start = async ({ address, prefix }, ...args) => {
    const [program, ...words] = [...prefix, process.execPath, SELF, address, ...args];
    const child = spawn(program, words, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    lab.servers.push({ stop: () => child.kill() });
    return { child, greeting: (await once(child, 'message'))[0] };
  };
  const { child } = await start(places[0], (await start(places[1])).greeting);
  const timed = (work) => async (count) => {
    child.send({ work, count });
    return (await once(child, 'message'))[0];
  };
  /** Each resolves with the milliseconds that it took: this many 1 KiB round trips, or bytes sent one way. */
  return { roundTrips: timed('roundTrips'), stream: timed('stream') };
}

/** A connection starts with a count of bytes to take before answering, or with 0 to have everything echoed. */
async function listen(host) {
  const server = createServer({ ...TLS, pskCallback: () => PSK }, (socket) =>
    socket.once('data', (first) => {
      let left = first.readDoubleBE();
      socket.on(
        'data',
        left ? ({ length }) => (left -= length) || socket.end('.') : (bytes) => socket.write(bytes),
      );
      socket.write('.');
    }),
  );
  await once(server.listen(0, host), 'listening');
  process.send(`${host}:${server.address().port}`);
}

async function open(address, count) {
  const [host, port] = address.split(':');
  const pskCallback = () => ({ psk: PSK, identity: 'bench' });
  const socket = connect({ ...TLS, host, port, pskCallback, checkServerIdentity: () => undefined });
  const first = Buffer.alloc(8);
  first.writeDoubleBE(count);
  socket.setNoDelay().write(first);
  await once(socket, 'data');
  return socket;
}

async function dial(address) {
  const echo = await open(address, 0);
  let echoed;
  echo.on('data', () => echoed());
  const works = {
    async roundTrips(count) {
      for (let left = count; left > 0; left--)
        await new Promise((resolve) => ((echoed = resolve), echo.write(PIECE.subarray(0, KiB))));
    },
    async stream(bytes) {
      const sink = await open(address, bytes);
      const taken = once(sink, 'data');
      for (let left = bytes; left > 0; left -= PIECE.length)
        if (!sink.write(PIECE)) await once(sink, 'drain');
      await taken;
      sink.destroy();
    },
  };
  process.on('message', async ({ work, count }) => {
    const startedAt = performance.now();
    await works[work](count);
    process.send(performance.now() - startedAt);
  });
  process.send('ready');
}

if (process.argv[1] === SELF) {
  const [host, address] = process.argv.slice(2);
  process.on('disconnect', () => process.exit());
  await (address ? dial(address) : listen(host));
}
