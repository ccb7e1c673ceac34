import type { ListedKey } from '../../protocol/overview.js';
import type { Api } from '../browser/api.js';

export const KEYS_PER_SCREEN = 100;
/** How many keys one search for under-replicated keys examines. */
const MAX_KEYS_EXAMINED = 10_000;

export interface Query {
  text: string;
  onlyShort: boolean;
  wanted: number;
}

export interface KeySearchResult {
  /** The keys, sorted by name. */
  keys: ListedKey[];
  /** Whether these are all that match. */
  isComplete: boolean;
}

const byName = new Intl.Collator('en', { numeric: true });

/** Text with a `*` or `?` is a Redis glob. Any other text is matched literally, anywhere in a key. */
export function patternFor(text: string): string {
  if (text === '') return '*';
  return /[*?]/.test(text) ? text : `*${text.replace(/[[\\]/g, '\\$&')}*`;
}

export function isShort({ underReplicated, absent }: ListedKey): boolean {
  return underReplicated || absent.length > 0;
}

/** Reads page after page, since any of them may be empty, until enough keys are found or the pool has no more. */
export async function findKeys(api: Api, query: Query, signal?: AbortSignal): Promise<KeySearchResult> {
  const request = { pattern: patternFor(query.text), limit: KEYS_PER_SCREEN };
  const found = new Map<string, ListedKey>();
  let cursor: number | undefined;
  let examined = 0;
  do {
    const page = await api.call('BrowseKeys', { ...request, cursor }, signal);
    for (const key of page.items) if (!query.onlyShort || isShort(key)) found.set(key.id, key);
    examined += page.items.length;
    cursor = page.cursor ?? undefined;
  } while (cursor !== undefined && found.size < query.wanted && examined < MAX_KEYS_EXAMINED);
  const keys = [...found.values()].slice(0, query.wanted).sort((a, b) => byName.compare(a.key, b.key));
  return { keys, isComplete: cursor === undefined && keys.length === found.size };
}
