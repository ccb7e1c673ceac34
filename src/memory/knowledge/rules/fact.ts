import type { MemoryType } from '../api/types.js';

export interface ItemContent {
  readonly summary: string;
  readonly memoryType: MemoryType;
  readonly speaker: string | null;
  readonly atMs: number | null;
  readonly extra: Record<string, unknown>;
}

export type DigestLine = Pick<ItemContent, 'summary' | 'speaker' | 'atMs'>;
