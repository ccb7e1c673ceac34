// What the tests between releases share. They use only the programs and the package's exports, never src/.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT } from '../support/nodes.js';
import { bytesFor } from '../support/pool.js';

/** The checkout, in the form in which releases.js gives a release. */
export const CURRENT = {
  root: ROOT,
  sdk: await import('memcloud'),
  run: await import('memcloud/run'),
  memory: await import('memcloud/memory'),
};

/** Runs `body(t, one, other)` with the releases in both orders. `title` is given their names. */
export async function bothWays(t, old, title, body) {
  await t.test(title('old', 'new'), (t) => body(t, old, CURRENT));
  await t.test(title('new', 'old'), (t) => body(t, CURRENT, old));
}

/** Throws unless the daemon runs its release's code. Without this, a test could compare a release with itself. */
export function checkRelease({ info, release }) {
  const command = execFileSync('ps', ['-ww', '-o', 'args=', '-p', String(info.pid)], { encoding: 'utf8' });
  if (!command.includes(join(release.root, 'bin')))
    throw new Error(`The daemon should be of ${release.root}, and is: ${command}`);
}

/** Starts a node on a release, with that release's clients: `cloud`, `admin` and `run`. */
export async function startOn(release, node, flags) {
  await node.use(release).start(flags);
  checkRelease(node);
  node.run = new release.run.MemRun(node.socket);
  return node;
}

export const VALUE_BYTES = 200;

/**
 * Keeps writing new keys through the nodes, several at a time. `stop` resolves with the acknowledged keys, those of
 * them that had two copies, and the errors.
 */
export function steadyWrites(t, nodes, prefix) {
  const [keys, replicated, errors] = [[], [], []];
  const deadline = performance.now() + 60_000;
  let isStopped = false;
  const writers = [...nodes, ...nodes, ...nodes].map(async (node, writer) => {
    for (let n = 0; !isStopped && n < 5000 && performance.now() < deadline; n++) {
      const key = `${prefix}:${writer}:${n}`;
      try {
        const { copies } = await node.cloud.set(key, bytesFor(key, VALUE_BYTES));
        keys.push(key);
        if (copies === 2) replicated.push(key);
      } catch (error) {
        errors.push(error.message);
      }
      await sleep(20); // The pace leaves the cores to the daemons.
    }
  });
  const stop = async () => {
    isStopped = true;
    await Promise.all(writers);
    return { keys, replicated, errors };
  };
  t.teardown(stop);
  return { stop, count: () => keys.length };
}
