import type { ServiceCatalog } from './catalog.js';
import type { Changes } from './changes.js';
import type { Payloads } from './payloads.js';
import type { Peers } from './peers.js';
import type { Storage } from './storage.js';
import type { WorkerRegistry } from './worker-registry.js';

/** The parts of this folder. A class in a later layer picks those that it uses. */
export interface Cluster {
  readonly peers: Peers;
  readonly payloads: Payloads;
  readonly storage: Storage;
  readonly catalog: ServiceCatalog;
  readonly registry: WorkerRegistry;
  readonly changes: Changes;
}
