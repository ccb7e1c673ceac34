import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { check, DRAFT } from '../api/requests.js';
import type { ItemContent } from '../rules/fact.js';
import { memoryTypeOf } from '../rules/memory-type.js';
import type { Draft, Passage } from './state.js';

export type FullDraft = z.output<typeof DRAFT> &
  Omit<ItemContent, 'atMs'> & { id: string; happenedAt: number | null; passages: string[] };

/** Checks the drafts, which anyone's step may have made, and fills in what they leave out. */
export function completed(drafts: readonly Draft[], passages: readonly Passage[]): FullDraft[] {
  const unread = passages.filter(({ isUnread }) => isUnread).map(({ id }) => id);
  return check(z.array(DRAFT), drafts, 'items').map((draft) => ({
    ...draft,
    id: draft.id ?? randomUUID(),
    memoryType: draft.memoryType ?? memoryTypeOf(draft.summary),
    speaker: draft.speaker ?? null,
    happenedAt: draft.happenedAt ?? null,
    extra: draft.extra ?? {},
    passages: draft.passages ?? unread,
  }));
}

export function factOf({ summary, memoryType, speaker, happenedAt, extra }: FullDraft): ItemContent {
  return { summary, memoryType, speaker, atMs: happenedAt, extra };
}

/** Groups consecutive items into batches of about `length` characters. */
export function* inPrompts<T>(
  items: readonly T[],
  lengthOf: (item: T) => number,
  length: number,
): Generator<T[]> {
  let [batch, total]: [T[], number] = [[], 0];
  for (const item of items) {
    if (batch.length > 0 && total + lengthOf(item) > length) {
      yield batch;
      [batch, total] = [[], 0];
    }
    batch.push(item);
    total += lengthOf(item);
  }
  if (batch.length > 0) yield batch;
}
