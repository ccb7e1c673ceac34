import { ignore } from '../../../base/async.js';
import { MemCloudError } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import type { ServiceStatus } from '../../../protocol/services.js';
import type { MemRun } from '../../../sdk/memrun.js';
import type { Invocation } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';
import { FOLLOW_POLL_MS } from './target.js';
import { whereItRuns } from './views.js';

/** Waits for a change to a service. Meanwhile, on a terminal, a temporary line shows the state of its workers. */
export async function withProgress(
  activity: string,
  client: MemRun,
  service: string | undefined,
  change: Promise<ServiceStatus>,
): Promise<ServiceStatus> {
  const { stderr } = process;
  if (!stderr.isTTY) return change;
  const startedAt = performance.now();
  let detail = '';
  let poll: Promise<unknown> | undefined;
  const show = (text: string): void =>
    void stderr.write(`\r${text.slice(0, (stderr.columns || 80) - 1)}\x1b[K`);
  const tick = (): void => {
    show(printable(`${activity}… ${Math.floor((performance.now() - startedAt) / 1000)}s${detail}`));
    if (service === undefined) return;
    // Errors are ignored: a new service has no status at first, and the change itself reports any other failure.
    poll ??= client
      .status(service)
      .then((status) => (detail = progressOf(status)), ignore)
      .finally(() => (poll = undefined));
  };
  const timer = setInterval(tick, FOLLOW_POLL_MS);
  tick();
  try {
    return await change;
  } finally {
    clearInterval(timer);
    show('');
  }
}

function progressOf({ workers, state, deploymentId, latestDeploymentId, problem }: ServiceStatus): string {
  const watched = state === 'DEPLOYING' ? latestDeploymentId : deploymentId;
  const states = workers.filter((worker) => worker.deploymentId === watched).map((worker) => worker.state);
  const counts = [...new Set(states)].map(
    (name) => `${states.filter((each) => each === name).length} ${name}`,
  );
  return [...counts, ...(problem === null ? [] : [problem])].map((part) => `, ${part}`).join('');
}

export function warnOfProblem({ problem }: ServiceStatus): void {
  if (problem !== null) note(`warning: ${problem}`);
}

/** Reports how a deploy or a rollback ended, and throws if it FAILED. */
export function conclude(status: ServiceStatus, report: Invocation['report']): void {
  const { name, state, deploymentId, isServing, error } = status;
  if (state !== 'FAILED') {
    report(status, `${name} is ${state}: deployment ${deploymentId}, ${whereItRuns(status)}.`);
    return warnOfProblem(status);
  }
  report(status, '');
  const outcome = isServing
    ? `${name} FAILED, and deployment ${deploymentId} goes on serving.`
    : `${name} FAILED.`;
  throw new MemCloudError('HANDLER_FAILED', `${error ?? ''}\n${outcome}`);
}
