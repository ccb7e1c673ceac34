// Real daemons for tests and benchmarks, each with its own state folder, on loopback unless given a namespace.
import './fresh-build.js';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { linksToBinary } from './binary.js';

// A static import of a missing build would fail before fresh-build.js could say what to do.
export const { MemCloud } = await import('memcloud');

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MEMCLI = join(ROOT, 'bin/memcli');
export const KiB = 1024;
export const MiB = 1024 * KiB;

/** With TEST_BINARY=1 the programs under test are the single binary, and otherwise the checkout's. */
const isBinary = process.env.TEST_BINARY === '1';
const BIN = isBinary ? await linksToBinary() : join(ROOT, 'bin');
export const PATH_WITH_PROGRAMS = `${BIN}:${process.env.PATH}`;

/** @param release One from releases.js, whose program is run in place of the one under test. */
export function commandFor(program, release) {
  if (release) return [process.execPath, join(release.root, 'bin', program)];
  return [...(isBinary ? [] : [process.execPath]), join(BIN, program)];
}

/**
 * The environment without the user's own settings or the test runner's loaders, and without extra certificates,
 * which can take Node longer to read than to start.
 */
export function cleanEnv(extra = {}) {
  const isDropped = (name) => /^(MEMCLOUD_|NODE_OPTIONS|NODE_EXTRA_CA_CERTS|_?TAP)/.test(name);
  const kept = Object.entries(process.env).filter(([name]) => !isDropped(name));
  return { ...Object.fromEntries(kept), MEMCLOUD_HOST: '127.0.0.1', ...extra };
}

/** Polls until `check` returns something truthy, and returns that. */
export async function until(what, check, timeoutMs = 20_000) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
    await sleep(20);
  }
}

export function launch([program, ...args], { env, cwd } = {}) {
  // tap adds its loaders to every child's NODE_OPTIONS, so they are taken out again on the way.
  const child = spawn('env', ['-u', 'NODE_OPTIONS', program, ...args], { env: cleanEnv(env), cwd });
  const [stdout, stderr] = [[], []];
  child.stdout.on('data', (bytes) => stdout.push(bytes));
  child.stderr.on('data', (bytes) => stderr.push(bytes));
  child.stdin.on('error', () => {}); // A command may end without reading its input.
  const soFar = () => {
    const bytes = Buffer.concat(stdout);
    return { bytes, stdout: bytes.toString(), stderr: Buffer.concat(stderr).toString() };
  };
  const done = once(child, 'close').then(([code, signal]) => ({ code, signal, ...soFar() }));
  return Object.assign(child, { soFar, done });
}

export function run(command, { input, ...options } = {}) {
  const child = launch(command, options);
  child.stdin.end(input);
  return child.done;
}

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !readFileSync(`/proc/${pid}/stat`, 'latin1').includes(') Z ');
  } catch {
    return false;
  }
}

export class Node {
  /** @param prefix A command that the node's programs run under, such as `ip netns exec NAME`. */
  constructor(home, name, { env = {}, prefix = [], release } = {}) {
    Object.assign(this, { home, name, prefix, env: { MEMCLOUD_HOME: home, ...env }, flags: [] });
    this.socket = join(home, 'memcloud.sock');
    this.use(release);
  }

  /** Switches to the programs and the SDK of a release from releases.js, or with none, to those under test. */
  use(release) {
    this.release = release;
    this.cloud = new (release?.sdk.MemCloud ?? MemCloud)(this.socket);
    this.admin = this.cloud.admin;
    return this;
  }

  get address() {
    return this.info.addresses[0];
  }

  command(args) {
    return [...this.prefix, ...commandFor('memcli', this.release), ...args];
  }

  cli(args, options = {}) {
    return run(this.command(args), { ...options, env: { ...this.env, ...options.env } });
  }

  spawnCli(args) {
    return launch(this.command(args), { env: this.env });
  }

  /** Runs a shell line, in which `memcli` is this node's. */
  sh(line) {
    const PATH = this.release ? `${join(this.release.root, 'bin')}:${process.env.PATH}` : PATH_WITH_PROGRAMS;
    return run(['bash', '-o', 'pipefail', '-c', line], { env: { ...this.env, PATH } });
  }

  async json(...args) {
    const { code, stdout, stderr } = await this.cli([...args, '--json']);
    if (code !== 0) throw new Error(`memcli ${args.join(' ')} exited ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }

  async start(flags = this.flags) {
    this.flags = flags;
    this.info = await this.json(
      'node',
      'start',
      '--name',
      this.name,
      '--port',
      '0',
      '--memory',
      '64mb',
      ...flags,
    );
    return this;
  }

  async stop() {
    await this.json('node', 'stop');
  }

  async kill() {
    process.kill(this.info.pid, 'SIGKILL');
    await until('the node is gone', () => !isAlive(this.info.pid));
  }

  async connected() {
    return (await this.cloud.peers()).filter(({ state }) => state === 'connected').map(({ name }) => name);
  }

  untilConnectedTo(...others) {
    const names = others
      .map(({ name }) => name)
      .sort()
      .join();
    return until(
      `${this.name} is connected to [${names}]`,
      async () => (await this.connected()).join() === names,
    );
  }

  untilRequestFrom(other, timeoutMs) {
    const find = async () => (await this.admin.requests()).find(({ id }) => id === other.info.id);
    return until(`${this.name} lists ${other.name}'s request`, find, timeoutMs);
  }

  async usedBytes() {
    return (await this.cloud.stats()).usedBytes;
  }

  async join(host) {
    await this.admin.join((await host.admin.invite()).token);
  }

  /** Ends whichever daemon holds this state folder, which is one that was started through this object. */
  async dispose() {
    if (!existsSync(this.home)) return;
    const cloud = new MemCloud({ socket: this.socket, timeoutMs: 2000 });
    try {
      const { pid } = await cloud.admin.info();
      await cloud.admin.shutdown({ drain: false });
      await until('the node is gone', () => !isAlive(pid));
    } catch {
      // The command is slower, but it also finds a node that is frozen or has another socket.
      await this.cli(['node', 'stop', '--no-drain'], { env: { MEMCLOUD_SOCKET: '' } });
    } finally {
      await cloud.close();
    }
  }
}

/** A scratch folder and the nodes in it. `close` ends them and removes it. */
export class Lab {
  folder = mkdtempSync(join(tmpdir(), 'memcloud-test-'));
  nodes = [];
  /** Other processes, each with a `stop`. */
  servers = [];

  /** Closes by itself when a tap test ends. */
  static of(t) {
    const lab = new Lab();
    t.teardown(() => lab.close());
    return lab;
  }

  path(name) {
    return join(this.folder, name);
  }

  /** A node that is not started yet. */
  node(name, options = {}) {
    const node = new Node(options.home ?? this.path(`home-${this.nodes.length}`), name, options);
    this.nodes.push(node);
    return node;
  }

  start(name, ...flags) {
    return this.node(name).start(flags);
  }

  /** Starts a node for each entry of `{ name: memory }`, and returns them once all are linked. */
  async pool(memories) {
    const nodes = await Promise.all(
      Object.entries(memories).map(([name, size]) => this.start(name, '-m', size)),
    );
    for (const node of nodes.slice(1)) await node.join(nodes[0]);
    await linked(nodes);
    return nodes;
  }

  async close() {
    await Promise.all([
      ...this.nodes.map((node) => node.dispose()),
      ...this.servers.map(({ stop }) => stop()),
    ]);
    rmSync(this.folder, { recursive: true, force: true });
  }
}

export async function linked(nodes) {
  // A node that is asked early may still list a link that its other end has dropped, so all are asked a second time.
  for (const node of [...nodes, ...nodes])
    await node.untilConnectedTo(...nodes.filter((other) => other !== node));
}

export async function totalUsed(nodes) {
  return (await Promise.all(nodes.map((node) => node.usedBytes()))).reduce((sum, bytes) => sum + bytes);
}

/** The contents of every regular file below a folder. */
export function filesIn(folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name)));
}

/** Calls `task(0)` to `task(count - 1)`, `width` at a time. */
export async function inParallel(count, width, task) {
  let next = 0;
  await Promise.all(
    Array.from({ length: width }, async () => {
      while (next < count) await task(next++);
    }),
  );
}
