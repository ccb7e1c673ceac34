import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { badRequest, unavailable } from '../../../base/errors.js';
import { START_TIMEOUT_MS } from '../../../platform/background.js';
import { writePrivateFile } from '../../../platform/files.js';
import { Launchd } from '../../../platform/services/launchd.js';
import {
  type ServiceDefinition,
  type ServiceManager,
  SIGNATURE,
} from '../../../platform/services/manager.js';
import { Systemd } from '../../../platform/services/systemd.js';
import { DEFAULT_HOME, expandPath, type StateFolder } from '../../../platform/state-folder.js';
import type { NodeInfo } from '../../../sdk/index.js';
import { probe } from './probe.js';

const POLL_MS = 100;

/** Each state folder has a service of its own. */
function labelOf({ folder }: StateFolder): string {
  if (folder === expandPath(DEFAULT_HOME)) return 'memcloud';
  return `memcloud-${createHash('sha256').update(folder).digest('hex').slice(0, 8)}`;
}

/** The operating system's service for the node of one state folder, whether or not it is installed. */
export class NodeService {
  readonly manager: ServiceManager;

  constructor(private readonly home: StateFolder) {
    this.manager = new (process.platform === 'darwin' ? Launchd : Systemd)(labelOf(home));
  }

  get isInstalled(): boolean {
    return this.read()?.includes(SIGNATURE) ?? false;
  }

  /**
   * Installs or replaces it, and starts it. A node that is running already is left alone, since a stop may cost
   * data; the result is then undefined. If anything fails, the service is as it was before.
   */
  async install(definition: ServiceDefinition): Promise<NodeInfo | undefined> {
    const { manager } = this;
    const previous = this.read();
    if (previous !== undefined && !this.isInstalled)
      throw badRequest(`${manager.file} was not written by memcli, and stays as it is.\nMove it away first.`);
    const text = manager.render(definition);
    await manager.check();
    try {
      await this.write(text);
      return (await probe(this.home)).kind === 'absent' ? await this.start() : undefined;
    } catch (error) {
      await (previous === undefined ? this.remove() : this.write(previous));
      throw error;
    }
  }

  /** Returns once the node answers. One that fails to start is not tried again. */
  async start(): Promise<NodeInfo> {
    const { manager } = this;
    await manager.start();
    for (const deadline = performance.now() + START_TIMEOUT_MS; ; await sleep(POLL_MS)) {
      const found = await probe(this.home);
      if (found.kind === 'running') return found.info;
      const isAlive = (await manager.pid()) !== undefined;
      if (isAlive && performance.now() < deadline) continue;
      if (isAlive && found.kind === 'silent') throw found.error;
      await manager.stop();
      throw unavailable(`The node did not start under ${manager.name}. ${manager.troubleshooting}`);
    }
  }

  async remove(): Promise<void> {
    rmSync(this.manager.file, { force: true });
    await this.manager.forget();
  }

  private read(): string | undefined {
    return existsSync(this.manager.file) ? readFileSync(this.manager.file, 'utf8') : undefined;
  }

  private async write(text: string): Promise<void> {
    mkdirSync(dirname(this.manager.file), { recursive: true });
    writePrivateFile(this.manager.file, text);
    await this.manager.enable();
  }
}
