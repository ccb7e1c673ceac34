// What the cache's tests share.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { abortable, deferred } from '../../src/base/async.js';
import { Caches } from '../../src/cache/caches.js';
import { sharedController } from '../../src/cache/model/timeouts.js';
import { decode, encode } from '../../src/protocol/msgpack.js';
import { cleanEnv, MiB, ROOT } from '../support/nodes.js';

export const settings = (diskBytes = 16 * MiB, env = {}) => ({ service: 'reports', diskBytes, env });

export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'memcloud-cache-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A `Caches` that is closed when the test ends, with ways to look at it. */
export function openCaches(t, { folder = scratchFolder(t), env = {}, peers } = {}) {
  const warnings = [];
  const log = { info: () => {}, warn: (message) => warnings.push(message) };
  const caches = new Caches({ folder, env, log, peers });
  t.teardown(() => caches.close());
  return Object.assign(caches, {
    folder,
    warnings,
    files: () => cachedFiles(folder),
    /** Fetches a file, releases it, and returns its text. */
    async text(url, who = settings(), options = undefined) {
      const lease = await caches.fetch(who, url, options);
      const text = readFileSync(lease.path, 'latin1');
      lease.release();
      return text;
    },
    refreshed(url, who = settings()) {
      return this.text(url, who, { refresh: true });
    },
  });
}

/** The paths of the cached files of `reports`, including partial downloads. */
export function cachedFiles(folder) {
  const files = join(folder, 'reports', 'files');
  return existsSync(files) ? readdirSync(files).map((name) => join(files, name)) : [];
}

/** An origin's answer that sends the first half of `text`, and the rest once `finish` is called. */
export function stalling(text) {
  const finished = deferred();
  const answer = async (_, response) => {
    response.writeHead(200, { 'content-length': text.length }).write(text.slice(0, text.length / 2));
    await finished.promise;
    response.end(text.slice(text.length / 2));
  };
  return Object.assign(answer, { finish: finished.resolve });
}

export const answering =
  (status, headers = {}, body = undefined) =>
  (_, response) =>
    response.writeHead(status, headers).end(body);

/** Runs child.js, which fetches `url` into `folder`. `prefix` is a command to run it under. */
export function fetchInChild(t, folder, url, { peer, prefix = [] } = {}) {
  const script = fileURLToPath(new URL('child.js', import.meta.url));
  const [program, ...args] = [
    'env',
    '-u',
    'NODE_OPTIONS',
    ...prefix,
    process.execPath,
    '--import=tsx',
    script,
  ];
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
  const child = spawn(program, [...args, folder, url], {
    cwd: ROOT,
    env: cleanEnv(),
    stdio,
    serialization: 'advanced',
  });
  t.teardown(() => child.kill('SIGKILL'));
  const outcome = deferred();
  child.on('message', async ({ method, args, ...rest }) => {
    if (!method) outcome.resolve(rest);
    else child.send({ answer: peer ? await peer.answer('child', method, args) : 'none' });
  });
  return Object.assign(child, { outcome: outcome.promise, exited: once(child, 'exit') });
}

/** Caches that call each other in one process, through MessagePack. */
export class Lan {
  calls = [];
  /** Stands between a call and its answer, for a test to delay, fail or falsify it. */
  intercept = (_call, deliver) => deliver();
  #nodes = new Map();

  constructor(t) {
    this.t = t;
  }

  add(id, folder = undefined) {
    const link = sharedController();
    const peers = {
      self: id,
      rank: () => (link.signal.aborted ? [id] : [...this.#nodes.keys()]),
      call: (to, channel, method, args) => this.#call({ from: id, to, channel, method, args }),
    };
    const caches = openCaches(this.t, { folder, peers });
    this.#nodes.set(id, { caches, link });
    return caches;
  }

  /** The node goes on running, and all calls to and from it fail. */
  cut(id) {
    const { link } = this.#nodes.get(id);
    this.#nodes.delete(id);
    for (const { caches } of this.#nodes.values()) caches.unlinked(id);
    link.abort(new Error(`${id} is unreachable.`));
  }

  callsOf(method) {
    return this.calls.filter((call) => call.method === `cache.${method}`);
  }

  async #call(call) {
    this.calls.push(call);
    const [from, to] = [this.#nodes.get(call.from), this.#nodes.get(call.to)];
    if (!from || !to) throw new Error('There is no link.');
    const overWire = async (value) => nextTurn(decode(Buffer.from(encode(value))));
    const deliver = async () =>
      overWire(await to.caches.answer(call.from, call.method, await overWire(call.args)));
    return abortable(
      abortable(Promise.resolve(this.intercept(call, deliver)), to.link.signal),
      from.link.signal,
    );
  }
}
