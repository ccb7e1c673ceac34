/** Large values of which some part is in no member's RAM any more. */
import { formatId } from '../../protocol/ref.js';
import type { Entry } from '../../store/entry.js';
import type { Context } from '../cluster/context.js';
import type { Manifest, PartRef } from '../model/manifest.js';
import type { Router } from './router.js';

/** The members that may still have these parts: they are on the list, and have not come back empty. */
export function mayStillHold(context: Context, parts: readonly PartRef[]): string[] {
  const absent = context.absent();
  const awaited = parts.filter((part) => absent.includes(part.member) || context.reaches(part));
  return [...new Set(awaited.map(({ member }) => member))];
}

export async function deleteLost(
  router: Router,
  entry: Pick<Entry, 'hi' | 'lo'>,
  { valueId }: Manifest,
): Promise<void> {
  await router.amend({ owner: formatId(entry), valueId, isLost: true });
}
