/**
 * How a bundled handler finds MemCloud. A bundle holds none of MemCloud's code: its imports of the package read a
 * global that its host has set, so a stored bundle runs on later releases. Names may be added here, but never removed.
 */
import type { StateFolder } from '../../platform/state-folder.js';
import type { ServeOptions } from '../serve/server.js';

/** The global's key is `Symbol.for(RUNTIME_KEY)`. */
export const RUNTIME_KEY = 'memcloud.runtime';

export const RUNTIME_EXPORTS = {
  memcloud: ['MemCloud', 'MemCloudError'],
  'memcloud/run': ['JsonText', 'MemCloud', 'MemCloudError', 'MemRun', 'MemoryService'],
} as const;

export type RuntimeExports = Record<(typeof RUNTIME_EXPORTS)[keyof typeof RUNTIME_EXPORTS][number], unknown>;

/** A handler and its local imports as one ES module. */
export interface Bundle {
  readonly code: Uint8Array;
  /** The packages that npm must install, as a map from name to npm spec. */
  readonly dependencies: Record<string, string>;
}

/** Hosts a bundle in this process, and resolves once it answers. `env` overrides what the service declares. */
export type ServeBundle = (
  bundle: Bundle,
  options: ServeOptions & { home: StateFolder; env: Record<string, string> },
) => Promise<{ name: string; url: string }>;
