import type { MemoryType } from '../api/types.js';

/** What an item says. */
export interface Fact {
  readonly summary: string;
  readonly memoryType: MemoryType;
  readonly speaker: string | null;
  readonly atMs: number | null;
  readonly extra: Record<string, unknown>;
}

export type Line = Pick<Fact, 'summary' | 'speaker' | 'atMs'>;
