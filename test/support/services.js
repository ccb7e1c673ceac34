// Pools that run services, and one handler that does whatever its payload says.
import { handlerSource, Project } from './handlers.js';
import { linked, until } from './nodes.js';

const { MemRun } = await import('memcloud/run'); // It waits for the check in fresh-build.js.

export const WILLING = ['--accept-services'];

/** Starts a node for each entry of `{ name: flags }`, and links them. Each has a `MemRun` as `run`. */
export async function servicePool(lab, flagsByName) {
  const nodes = await Promise.all(
    Object.entries(flagsByName).map(([name, flags]) => lab.start(name, ...flags)),
  );
  for (const node of nodes) node.run = new MemRun(node.socket);
  for (const node of nodes.slice(1)) await node.join(nodes[0]);
  await linked(nodes);
  return nodes;
}

const OBEDIENT = `
import { spawn } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
let [running, mostRunning] = [0, 0];
const hoard = [];
svc.handler(HANDLER_OPTIONS, async (ctx, req) => {
  mostRunning = Math.max(mostRunning, ++running);
  try {
    if (req.mark) appendFileSync(req.mark, ctx.requestId + '\\n');
    if (req.log) console.log(req.log);
    while (req.gate && !existsSync(req.gate)) await sleep(10, null, { signal: req.deaf ? undefined : ctx.signal });
    if (req.sleepMs) await sleep(req.sleepMs);
    if (req.failTimes >= (req.mark && readFileSync(req.mark, 'utf8').split('\\n').length - 1)) throw new Error('not yet');
    if (req.exit) process.exit(7);
    while (req.spin);
    while (req.hoard) hoard.push(req.hoard === 'heap' ? new Array(2 ** 17).fill(0.5) : Buffer.alloc(2 ** 20, 1)), await sleep(1);
    if (req.echo) return Buffer.from(req.echo);
    return {
      version: VERSION, worker: ctx.workerId, pid: process.pid, mostRunning, n: req.n,
      env: req.env && process.env,
      text: req.url && String(await ctx.getOrFetch(req.url, { refresh: req.refresh })),
      child: req.child && spawn('sleep', ['600']).pid,
    };
  } finally {
    running--;
  }
});`;

const projects = new WeakMap();

/** Runs `memrun deploy` of the obedient handler through a node, and resolves with the exit code and the status. */
export async function deploy(
  lab,
  node,
  { stickyKey, version = 1, init = '', flags = [], header = '', ...options },
) {
  if (!projects.has(lab)) projects.set(lab, new Project(lab));
  const project = projects.get(lab);
  const body = OBEDIENT.replace('HANDLER_OPTIONS', JSON.stringify({ stickyKey })).replace('VERSION', version);
  const source = header + handlerSource(options, `svc.initHandler(async (ctx) => { ${init} });${body}`);
  const file = project.write(`${options.name}.mjs`, source);
  const { code, stdout, stderr } = await project.memrun(['deploy', file, ...flags, '--json'], {
    env: node.env,
    release: node.release,
  });
  return { code, stderr, ...(stdout && JSON.parse(stdout)) };
}

/** Resolves with the service's workers once exactly so many are there, all of them ready. */
export function untilWorkers(node, service, count, fits = () => true) {
  return until(
    `${service} has ${count} workers`,
    async () => {
      const { workers } = await node.run.status(service);
      return (
        workers.length === count &&
        workers.every(({ state }) => state === 'ready') &&
        fits(workers) &&
        workers
      );
    },
    40_000,
  );
}

export const nodesOf = (workers) => workers.map(({ node }) => node).sort();

/** Keeps requests going through the nodes until `stop`, which resolves with the results and the errors. */
export function steadyLoad(nodes, service) {
  const [results, errors] = [[], []];
  const deadline = performance.now() + 120_000;
  let isStopped = false;
  const callers = [...nodes, ...nodes].map(async (node, caller) => {
    for (let n = 0; !isStopped && n < 20_000 && performance.now() < deadline; n++) {
      await node.run.invoke(service, { key: (n + caller) % 20, sleepMs: 10 }).then(
        (result) => results.push(result),
        (error) => errors.push(error.message),
      );
    }
  });
  return async () => {
    isStopped = true;
    await Promise.all(callers);
    return { results, errors };
  };
}

export const failureOf = (promise) =>
  promise.then(
    (result) => ({ result }),
    ({ code, message }) => ({ code, message }),
  );
