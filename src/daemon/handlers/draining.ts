/** Draining: a member hands off its data to the others before it stops, leaves or is removed. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Eventually } from '../../base/async.js';
import { badRequest, MemCloudError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { DRAIN_POLL_MS } from '../../protocol/limits.js';
import type { DrainState } from '../../protocol/reports.js';
import type { HandlerDeps } from './handler.js';

const LOG_EVERY_MS = 2000;

export async function untilDrained(
  step: () => Eventually<DrainState>,
  onProgress?: (state: DrainState) => void,
): Promise<DrainState> {
  for (; ; await sleep(DRAIN_POLL_MS)) {
    const state = await step();
    if (state.isDone) return state;
    onProgress?.(state);
  }
}

/** Drains as much as the other members will take, and logs the progress. It is for a stop by signal. */
export async function drainUnattended(deps: HandlerDeps, log: Log): Promise<void> {
  let loggedAt = -Infinity;
  const logProgress = ({ movingBytes }: DrainState): void => {
    if (movingBytes === 0 || performance.now() - loggedAt < LOG_EVERY_MS) return;
    loggedAt = performance.now();
    log.info(`Handing over: ${formatSize(movingBytes)} to go. Another signal stops the node at once.`);
  };
  const { heirs, leftBytes } = await untilDrained(() => drainStep(deps), logProgress);
  if (heirs > 0 && leftBytes > 0) log.warn(`${formatSize(leftBytes)} could not be handed over, and is lost.`);
  else if (heirs > 0) log.info('The other members have all that this node held.');
}

/** Advances this node's drain. Its guests leave with it, so they are drained too if any other member stays. */
async function drainStep({ pool, mesh }: HandlerDeps): Promise<DrainState> {
  const guests = mesh.membership.ownGuests().filter((id) => mesh.links.get(id));
  const leaving = guests.length < mesh.peers().length ? guests : [];
  const answers = await Promise.allSettled(leaving.map((id) => pool.drainOf(id)));
  const states = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
  return states.reduce(
    (sum, state) => ({
      ...sum,
      isDone: sum.isDone && state.isDone,
      movingBytes: sum.movingBytes + state.movingBytes,
      leftBytes: sum.leftBytes + state.leftBytes,
    }),
    pool.drain.step(),
  );
}

/** Like `drainStep`, but moves nothing if data placed here with `--peer` would make the drain fail anyway. */
export function checkedDrainStep(deps: HandlerDeps): Eventually<DrainState> {
  checkNotPaging(deps);
  const { heirs, placedBytes } = deps.pool.drain.outlook();
  const wouldLoseData = heirs > 0 && placedBytes > 0;
  return wouldLoseData
    ? { isDone: true, heirs, movingBytes: 0, leftBytes: placedBytes, placedBytes }
    : drainStep(deps);
}

/** Drains this node. If data would be lost, it cancels the drain and throws an error that says how much. */
export async function drainOrThrow(deps: HandlerDeps, command: 'node stop' | 'leave'): Promise<void> {
  const { heirs, leftBytes, placedBytes } = await untilDrained(() => checkedDrainStep(deps));
  if (heirs === 0 || leftBytes === 0) return;
  deps.pool.drain.cancel();
  const loss = `${formatSize(leftBytes)} would be lost${command === 'leave' ? ' to the pool' : ''}`;
  const anyway = `run \`memcli ${command} --no-drain\` to go ahead without it`;
  if (placedBytes > 0) {
    throw badRequest(
      `${loss}: it was placed on this node with --peer, and never moves.\nStore it elsewhere and delete it here, or ${anyway}.`,
    );
  }
  throw new MemCloudError(
    'OUT_OF_MEMORY',
    `${loss}: only this node holds it, and the other members lack room for it or went out of reach.\nSee \`memcli peers\` and make room, or ${anyway}.`,
  );
}

function checkNotPaging({ pagers }: HandlerDeps): void {
  const paged = pagers.processes().find(({ pooledBytes }) => pooledBytes > 0);
  if (!paged) return;
  throw badRequest(
    `${quote(paged.program)} (process ${paged.pid}) has ${formatSize(paged.pooledBytes)} of its memory in the pool, and would lose it.\n` +
      'Wait for it to end, or add --no-drain to go ahead.',
  );
}
