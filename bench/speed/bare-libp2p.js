// The yardstick between machines: libp2p with TCP, Noise and yamux as they come, and nothing on top.
// Run with a host, this file is one end. The end that is given an address dials it, and does the work that it is sent.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { KiB, MiB } from '../../test/support/nodes.js';

const SELF = fileURLToPath(import.meta.url);
const PIECE = Buffer.alloc(256 * KiB, 'piece');

function deferred() {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
}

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

async function startNode(host) {
  Promise.withResolvers ??= deferred;
  const [{ createLibp2p }, { tcp }, { noise }, { yamux }] = await Promise.all(
    ['libp2p', '@libp2p/tcp', '@chainsafe/libp2p-noise', '@chainsafe/libp2p-yamux'].map(
      (name) => import(name),
    ),
  );
  return createLibp2p({
    addresses: { listen: [`/ip4/${host}/tcp/0`] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionMonitor: { enabled: false },
  });
}

async function listen(node) {
  await node.handle('/echo', (stream) => stream.addEventListener('message', ({ data }) => stream.send(data)));
  await node.handle('/sink', (stream) => {
    stream.addEventListener('message', () => {});
    stream.addEventListener('remoteCloseWrite', () => stream.close());
  });
  process.send(node.getMultiaddrs()[0].toString());
}

async function dial(node, address) {
  const { multiaddr } = await import('@multiformats/multiaddr');
  const connection = await node.dial(multiaddr(address));
  const echo = await connection.newStream('/echo');
  let echoed;
  echo.addEventListener('message', () => echoed.resolve());
  const works = {
    async roundTrips(count) {
      for (let left = count; left > 0; left--) {
        echoed = deferred();
        echo.send(PIECE.subarray(0, KiB));
        await echoed.promise;
      }
    },
    async stream(bytes) {
      const sink = await connection.newStream('/sink');
      sink.maxWriteBufferLength = 64 * MiB;
      const taken = once(sink, 'remoteCloseWrite');
      for (let left = bytes; left > 0; left -= PIECE.length) if (!sink.send(PIECE)) await once(sink, 'drain');
      await Promise.all([sink.close(), taken]);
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
  await (address ? dial(await startNode(host), address) : listen(await startNode(host)));
}
