// Real memory daemons for tests and benchmarks, each with a state folder, a config file and a free port of its own.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { commandFor, isAlive, launch, run, until } from './nodes.js';

// This import waits for the check in fresh-build.js.
const { EventRole, EventType, MemoryClient } = await import('memcloud/memory');

export const JOBS = ['outbox-processor', 'segment-summarizer', 'hourly-rollup'];
export const FEEDER = 'knowledge-feeder';
export const MINUTE = 60_000;
export const FOREVER = 9_000_000_000_000;
/** So that a test sees a job run only when it asks, whatever the time. */
const RARELY = '0 0 0 29 2 *';

export class MemoryDaemon {
  /**
   * It is stopped when the lab closes. `prefix` is a command that its programs run under. `release` is one from
   * releases.js, whose programs and client it then uses.
   */
  constructor(lab, { config = '', schedules = {}, prefix = [], release } = {}) {
    this.user = lab.path(`user-${lab.nodes.push(this)}`);
    this.home = join(this.user, '.memcloud');
    this.dbPath = join(this.home, 'memory/db');
    this.configPath = join(this.user, '.config/agent-memory/config.toml');
    this.env = { HOME: this.user, XDG_CONFIG_HOME: '', CLAUDE_CONFIG_DIR: '', MEMCLOUD_HOME: this.home };
    this.env.NODE_EXTRA_CA_CERTS = ''; // Reading them can take longer than the command.
    this.prefix = prefix;
    this.release = release;
    this.configure(config, schedules);
  }

  configure(config, schedules = {}) {
    const times = [...JOBS, FEEDER].map((job) => `${job} = "${schedules[job] ?? RARELY}"`);
    mkdirSync(dirname(this.configPath), { recursive: true });
    writeFileSync(this.configPath, `grpc_port = 0\n${config}\n[scheduler]\n${times.join('\n')}\n`);
  }

  command(args) {
    return [...this.prefix, ...commandFor('memory-daemon', this.release), ...args];
  }

  cli(args, options = {}) {
    return run(this.command(args), { ...options, env: { ...this.env, ...options.env } });
  }

  spawnCli(args) {
    return launch(this.command(args), { env: this.env });
  }

  async json(...args) {
    const { code, stdout, stderr } = await this.cli([...args, '--json']);
    if (code !== 0) throw new Error(`memory-daemon ${args.join(' ')} exited ${code}: ${stderr}`);
    return JSON.parse(stdout);
  }

  async start(...flags) {
    this.info = await this.json('start', ...flags);
    this.client?.close();
    this.client = await (this.release?.memory.MemoryClient ?? MemoryClient).connect(this.info.endpoint);
    return this;
  }

  async kill(signal = 'SIGKILL') {
    process.kill(this.info.pid, signal);
    await until('the memory daemon is gone', () => !isAlive(this.info.pid));
  }

  async runJobs() {
    for (const name of JOBS) {
      const { lastError } = await this.client.runJob(name);
      if (lastError) throw new Error(lastError);
    }
  }

  async job(name) {
    return (await this.client.getSchedulerStatus()).jobs.find(({ jobName }) => jobName === name);
  }

  async dispose() {
    this.client?.close();
    await this.cli(['stop']);
  }
}

let made = 0;

/** A user's message, unless `fields` say otherwise. `at` is a date in ISO form, or milliseconds. */
export function message(at, text, fields = {}) {
  const timestampMs = new Date(at).getTime();
  const kind = { eventType: EventType.UserMessage, role: EventRole.User };
  return { eventId: `e${++made}`, sessionId: 's', timestampMs, ...kind, text, metadata: {}, ...fields };
}

export async function allEvents(client, filter = {}) {
  const events = [];
  for (let page = { hasMore: true }; page.hasMore; events.push(...page.events))
    page = await client.getEvents(0, FOREVER, 5000, { ...filter, continuationToken: page.continuationToken });
  return events;
}

/** Every node that browsing reaches from the root, by its ID. */
export async function walk(client) {
  const nodes = new Map();
  for (const queue = await client.getTocRoot(); queue.length > 0;) {
    const node = queue.shift();
    if (nodes.has(node.nodeId)) continue;
    nodes.set(node.nodeId, node);
    for (let page = { hasMore: node.childNodeIds.length > 0 }; page.hasMore; queue.push(...page.children))
      page = await client.browseToc(node.nodeId, 100, page.continuationToken);
  }
  return nodes;
}

/** A tree without its versions, which tell how it came about. */
export function shapeOf(nodes) {
  return [...nodes.values()].map((node) => ({ ...node, version: undefined }));
}
