/**
 * How a bundled handler finds MemCloud. A bundle holds none of our code: its imports of the package read a global
 * that its host has set, so a stored bundle runs on later releases. A name may be added here, and never removed.
 */
import type { StateFolder } from '../../platform/state-folder.js';

/** The global's key is `Symbol.for` this. */
export const RUNTIME_KEY = 'memcloud.runtime';

export const RUNTIME_EXPORTS = {
  memcloud: ['MemCloud', 'MemCloudError'],
  'memcloud/run': ['JsonText', 'MemCloud', 'MemCloudError', 'MemRun', 'MemoryService'],
} as const;

export type RuntimeExports = Record<(typeof RUNTIME_EXPORTS)[keyof typeof RUNTIME_EXPORTS][number], unknown>;

/** A handler and its local imports as one ES module. */
export interface Bundle {
  readonly code: Uint8Array;
  /** The packages that it leaves to npm: name → spec. */
  readonly dependencies: Record<string, string>;
}

/** Hosts a bundle in this process, and resolves once it answers. `env` overrides what the service declares. */
export type ServeBundle = (
  bundle: Bundle,
  options: {
    home: StateFolder;
    host: string | undefined;
    port: number | undefined;
    env: Record<string, string>;
  },
) => Promise<{ name: string; url: string }>;
