import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { ignore } from '../../../base/async.js';
import { unavailable } from '../../../base/errors.js';
import { digestOf } from '../../../cache/model/entry.js';
import { decode, encode } from '../../../protocol/msgpack.js';
import { installDependencies } from '../../bundle/install.js';
import type { Payloads } from '../cluster/payloads.js';
import type { Peers } from '../cluster/peers.js';
import { check, type Dependencies, type Deployment, newId } from '../model/deployment.js';
import type { ServiceEnv } from './environment.js';

const FORMAT_VERSION = 1;

/** Environment variables are in the bundle, not the manifest, so only members that may run the code get them. */
const bundle = z.object({
  version: z.literal(FORMAT_VERSION),
  code: z.instanceof(Uint8Array),
  env: z.record(z.string(), z.string()),
});

/** A module on this disk, with its dependencies beside it. */
export interface InstalledModule {
  readonly folder: string;
  readonly module: string;
  readonly env: ServiceEnv;
}

/** Stores the code of each deployment in a folder on this node, and fetches missing code from other members. */
export class Bundles {
  private readonly fetching = new Map<string, Promise<Uint8Array>>();
  private readonly preparing = new Map<string, Promise<InstalledModule>>();

  constructor(
    private readonly folder: string,
    private readonly peers: Peers,
    private readonly payloads: Payloads,
  ) {}

  async unpack(
    id: string,
    code: Uint8Array,
    env: ServiceEnv,
    dependencies: Dependencies,
  ): Promise<InstalledModule> {
    const folder = join(this.folder, id);
    const module = await this.write(id, 'handler.mjs', code, false);
    await installDependencies(folder, dependencies);
    return { folder, module, env };
  }

  /** Stores the bundle that other members will fetch, and returns its hash. */
  async pack(id: string, code: Uint8Array, env: ServiceEnv): Promise<string> {
    const bytes = Buffer.from(encode({ version: FORMAT_VERSION, code, env }));
    await this.write(id, 'bundle', bytes, true);
    return digestOf(bytes);
  }

  /** Fetches and installs a deployment. The caller must have checked that this node consents to run it. */
  prepare(deployment: Deployment): Promise<InstalledModule> {
    return shared(this.preparing, deployment.id, async () => {
      const { code, env } = check(bundle, decode(await this.obtain(deployment)), 'The bundle');
      return this.unpack(deployment.id, code, env, deployment.dependencies);
    });
  }

  /** Fetches a bundle before any worker needs it, because the members that have it may go offline. */
  prefetch(deployment: Deployment): void {
    if (!existsSync(join(this.folder, deployment.id, 'bundle'))) this.obtain(deployment).catch(ignore);
  }

  /** Returns the bundle if this node has it and its hash is correct. */
  async read({ id, bundleHash }: Deployment): Promise<Uint8Array | undefined> {
    const bytes = await readFile(join(this.folder, id, 'bundle')).catch(() => undefined);
    return bytes && digestOf(bytes) === bundleHash ? bytes : undefined;
  }

  sweep(kept: ReadonlySet<string>): void {
    for (const id of existsSync(this.folder) ? readdirSync(this.folder) : []) {
      if (!kept.has(id) && !this.preparing.has(id))
        rm(join(this.folder, id), { recursive: true, force: true }).catch(ignore);
    }
  }

  private obtain(deployment: Deployment): Promise<Uint8Array> {
    const load = async (): Promise<Uint8Array> => (await this.read(deployment)) ?? this.fetch(deployment);
    return shared(this.fetching, deployment.id, load);
  }

  private async fetch({ id, owner, ownerName, spec, bundleHash }: Deployment): Promise<Uint8Array> {
    for (const member of this.peers.others().sort((a, b) => Number(b === owner) - Number(a === owner))) {
      const bytes = await this.peers
        .call(member, 'bundle', { service: spec.name, deploymentId: id })
        .then((wrapped) => wrapped && this.payloads.unwrap(wrapped, member))
        .catch(() => null);
      if (!bytes || digestOf(bytes) !== bundleHash) continue;
      await this.write(id, 'bundle', bytes, true);
      return bytes;
    }
    throw unavailable(
      `No member in reach has the code of this deployment. Bring ${ownerName} back, or deploy it again.`,
    );
  }

  /** Writes atomically, so that a starting worker reads either the old file or the new one. */
  private async write(id: string, name: string, bytes: Uint8Array, flush: boolean): Promise<string> {
    mkdirSync(join(this.folder, id), { recursive: true, mode: 0o700 });
    const path = join(this.folder, id, name);
    const draft = `${path}.${newId()}`;
    await writeFile(draft, bytes, { mode: 0o600, flush });
    await rename(draft, path);
    return path;
  }
}

/** Single-flight: concurrent calls with the same key share one call of `make`. */
function shared<T>(underWay: Map<string, Promise<T>>, key: string, make: () => Promise<T>): Promise<T> {
  let work = underWay.get(key);
  if (!work) underWay.set(key, (work = make().finally(() => underWay.delete(key))));
  return work;
}
