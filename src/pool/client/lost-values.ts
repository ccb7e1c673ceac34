/** Handles large values of which some part is no longer stored on any member. */
import { formatId } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import type { Manifest, PartRef } from '../model/manifest.js';
import type { KeyRouter } from './router.js';

/** The members that may still have these parts: those that are unreachable, and those that have not restarted. */
export function mayStillHold(context: PoolContext, parts: readonly PartRef[]): string[] {
  const unreachable = context.unreachable();
  const awaited = parts.filter((part) => unreachable.includes(part.member) || context.reaches(part));
  return [...new Set(awaited.map(({ member }) => member))];
}

export async function deleteLost(
  router: KeyRouter,
  entry: Pick<Entry, 'hi' | 'lo'>,
  { valueId }: Manifest,
): Promise<void> {
  await router.amend({ owner: formatId(entry), valueId, isLost: true });
}
