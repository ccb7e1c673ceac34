import { fstatSync } from 'node:fs';
import { WORKER_ARGUMENT, WORKER_CHANNEL_FD } from './protocol.js';
import { Worker } from './worker.js';

export function runWorker(): void {
  if (hasChannel()) return new Worker().run();
  console.error(
    `error: ${WORKER_ARGUMENT} is how a node starts a worker. To run a handler here, use \`memrun serve FILE\`.`,
  );
  process.exitCode = 2;
}

function hasChannel(): boolean {
  try {
    return fstatSync(WORKER_CHANNEL_FD).isSocket();
  } catch {
    return false;
  }
}
