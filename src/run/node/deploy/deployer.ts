import * as z from 'zod';
import { deferred } from '../../../base/async.js';
import { badRequest, MemCloudError, messageOf, tooLarge } from '../../../base/errors.js';
import { formatDuration, formatSize, MINUTE } from '../../../base/units.js';
import type { Identity } from '../../../p2p/membership/identity.js';
import type { ArgumentsOf } from '../../../protocol/commands.js';
import { MAX_BUNDLE_BYTES, MIN_WORKER_MEMORY_BYTES, type ServiceSpec } from '../../../protocol/services.js';
import type { Declaration } from '../../handler/declaration.js';
import type { InstalledModule } from '../hosting/bundles.js';
import { checkEnvironment } from '../hosting/environment.js';
import type { WorkerResources } from '../hosting/worker.js';
import { WorkerProcess } from '../hosting/worker-process.js';
import {
  check,
  checkDependencies,
  type Dependencies,
  type Deployment,
  newId,
  seal,
} from '../model/deployment.js';

const MAX_DEPLOYS_AT_ONCE = 16;
/** How long a module may take to load when a deploy reads its declaration. */
const LOAD_TIMEOUT_MS = 1 * MINUTE;

type DeployRequest = ArgumentsOf<'Deploy'>;

type DeclaredService = Pick<Declaration, 'spec' | 'env'>;

export type BuildResult = { readonly id: string } & (
  { readonly deployment: Deployment } | { readonly error: string }
);

/** Turns a user's module into a signed deployment. It installs the dependencies and loads the module once. */
export class Deployer {
  /** The deploys in progress on this node. Each ID maps to the likely name of its service, if that is known. */
  readonly drafts = new Map<string, string | undefined>();

  constructor(
    private readonly identity: Identity,
    private readonly ownerName: string,
    private readonly resources: WorkerResources,
  ) {}

  /** The deployment's folder is kept until `use` has returned. */
  async build<T>(request: DeployRequest, use: (built: BuildResult) => T): Promise<T> {
    this.checkRequest(request);
    const dependencies = checkDependencies(request.dependencies ?? {});
    const id = newId();
    this.drafts.set(id, request.name ?? request.likely_name);
    try {
      const built = await this.make(id, request, dependencies).then(
        (deployment) => ({ id, deployment }),
        (error: unknown) => ({ id, error: messageOf(error) }),
      );
      return use(built);
    } finally {
      this.drafts.delete(id);
    }
  }

  private checkRequest({ data, env = {}, memory = Infinity }: DeployRequest): void {
    if (data.length > MAX_BUNDLE_BYTES) {
      const limit = formatSize(MAX_BUNDLE_BYTES);
      throw tooLarge(`A bundle may hold ${limit}. Fetch data with ctx.getOrFetch instead of importing it.`);
    }
    if (memory < MIN_WORKER_MEMORY_BYTES)
      throw badRequest(
        `A worker needs ${formatSize(MIN_WORKER_MEMORY_BYTES)} or more. Give the size with its unit: 2Gi.`,
      );
    if (this.drafts.size >= MAX_DEPLOYS_AT_ONCE)
      throw new MemCloudError(
        'OVERLOADED',
        `${this.drafts.size} deploys are under way on this node. Wait for one to end.`,
      );
    checkEnvironment(env);
  }

  private async make(id: string, request: DeployRequest, dependencies: Dependencies): Promise<Deployment> {
    const { bundles } = this.resources;
    const program = await bundles.unpack(id, request.data, request.env ?? {}, dependencies);
    const declared = await this.describe(program, request.name ?? null);
    const env = { ...declared.env, ...request.env };
    checkEnvironment(env);
    const bundleHash = await bundles.pack(id, request.data, env);
    const spec = overridden(declared.spec, request);
    const { local = false } = request;
    return seal(this.identity, { id, ownerName: this.ownerName, spec, dependencies, local, bundleHash });
  }

  private async describe(program: InstalledModule, service: string | null): Promise<DeclaredService> {
    const described = deferred<DeclaredService>();
    const { socket } = this.resources;
    const process = new WorkerProcess(
      { program, purpose: 'describe', workerId: 'deploy', service, socket, memoryBytes: undefined },
      {
        message: (message) => {
          if (message.type !== 'described') return;
          const env = check(z.record(z.string(), z.string()), message.env, '`env`');
          described.resolve({ spec: message.spec, env });
        },
        log: () => undefined, // Every worker prints the same output when it loads the module.
      },
    );
    const late = `The module did not finish loading within ${formatDuration(LOAD_TIMEOUT_MS)}. Move slow work into the init handler.`;
    const timer = setTimeout(() => process.kill(late), LOAD_TIMEOUT_MS);
    void process.ended.then((cause) => described.reject(new Error(cause)));
    return described.promise.finally(() => {
      clearTimeout(timer);
      process.kill('It has said what it declares.');
    });
  }
}

function overridden(spec: ServiceSpec, { name, memory, disk, workers }: DeployRequest): ServiceSpec {
  return {
    ...spec,
    name: name ?? spec.name,
    memoryBytes: memory ?? spec.memoryBytes,
    diskBytes: disk ?? spec.diskBytes,
    minWorkers: workers ?? spec.minWorkers,
    maxWorkers: workers || spec.maxWorkers,
  };
}
