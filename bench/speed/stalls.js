// How long a server keeps another client waiting. The client has a thread of its own, so that the load does not delay it.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

/** The longest that a ping took during the work, in milliseconds. One is sent a millisecond after the last reply. */
export async function longestStall({ path, dialect }, work) {
  const prober = new Worker(new URL(import.meta.url), { workerData: { path, ping: dialect.ping } });
  try {
    await once(prober, 'message');
    await work();
    prober.postMessage('stop');
    return (await once(prober, 'message'))[0];
  } finally {
    await prober.terminate();
  }
}

async function probe({ path, ping }) {
  const socket = connect(path);
  const roundTrip = async () => {
    const sentAt = performance.now();
    socket.write(ping);
    await once(socket, 'data');
    return performance.now() - sentAt;
  };
  let [longestMs, isOver] = [0, false];
  parentPort.once('message', () => (isOver = true));
  await roundTrip();
  parentPort.postMessage('ready');
  for (; !isOver; await sleep(1)) longestMs = Math.max(longestMs, await roundTrip());
  parentPort.postMessage(longestMs);
}

if (!isMainThread) await probe(workerData);
