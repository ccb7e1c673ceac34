/**
 * The one write of a run of `memorize`. No lock is held while steps and models work, so this first checks that nobody
 * has since changed what the run built on:
 *
 *     run A: finds "I live in Paris" current ............................ commits "Rome supersedes Paris"  ← Conflict
 *     run B:     finds it too ... commits "Berlin supersedes Paris"
 */
import { MemCloudError } from '../../../base/errors.js';
import { SEGMENT_IDLE_MS } from '../../toc/segment-boundary.js';
import type { Resource } from '../api/types.js';
import type { Embedding } from '../llm/embedding.js';
import type { Components } from '../operations/components.js';
import { attributeOf, fingerprintOf, standsAlone } from '../rules/fact-matching.js';
import type { StoredScope } from '../tables/scopes.js';
import type { KnowledgeStore } from '../tables/store.js';
import { factOf, type FullDraft } from './drafts.js';
import { vanished } from './ingest.js';
import type { MemorizeState, Passage } from './state.js';

export interface CommitPlan extends Pick<MemorizeState, 'user' | 'began' | 'resource' | 'passages'> {
  readonly digest: string;
  readonly drafts: readonly FullDraft[];
  readonly embeddings: ReadonlyMap<string, Embedding | undefined>;
  readonly nowMs: number;
}

/** Another run changed the facts that this run relied on, so this run must start again. */
export class Conflict extends MemCloudError {
  constructor() {
    super('OVERLOADED', 'Other writes keep changing the facts that this one builds on. Try again.');
  }
}

export function replacedBy({ supersedes = [], merges }: FullDraft): string[] {
  return merges === undefined ? supersedes : [...supersedes, merges];
}

export function commit(parts: Components, plan: CommitPlan): void {
  const { store } = parts;
  const { user, resource, passages } = plan;
  if (isOutdated(store, store.scopes.find(user), plan)) throw new Conflict();
  const scope = store.scopes.advance(user);
  const gone = vanished(store.sources, scope, resource, passages);
  let last = lastTurn(store, scope, resource);
  const resourceKey = store.sources.putResource(scope, resource, plan.digest);
  for (const { id, sourceId, atMs } of passages)
    store.sources.putPassage(scope, resourceKey, id, sourceId, atMs);

  const byId = new Map(passages.map((passage) => [passage.id, passage]));
  const added = new Map<number, FullDraft>();
  for (const draft of plan.drafts) {
    if (draft.repeats !== undefined) {
      addSources(store, scope, draft, draft.repeats);
      continue;
    }
    // Only quoted items belong to a thread with neighbours. An item that a model wrote stands alone.
    const passage = byId.get(draft.passages[0] ?? '');
    const turn = passage?.text.includes(draft.summary) ? passage : undefined;
    const continued = turn && last && follows(turn, last) ? last.thread : undefined;
    const { key, thread } = addItem(parts, scope, plan, draft, continued);
    added.set(key, draft);
    last = turn && { ...turn, thread };
  }
  for (const [key, draft] of added) store.items.index(key, factOf(draft));
  store.removePassages(scope, gone, [...byId.keys()]);
}

function isOutdated(store: KnowledgeStore, now: StoredScope, plan: CommitPlan): boolean {
  const { began, passages, drafts } = plan;
  if (now.key === began.key && now.version === began.version && now.removals === began.removals) return false;
  if (began.key !== 0 && (now.key !== began.key || now.removals !== began.removals)) return true;
  const isNewer = (row: { version: number } | undefined): boolean =>
    row !== undefined && row.version > began.version;
  const hasNewerKin = (draft: FullDraft): boolean => {
    const [fact, targets] = [factOf(draft), [draft.repeats, draft.supersededBy, ...replacedBy(draft)]];
    return [
      ...targets.map((id) => (id === undefined ? undefined : store.items.byId(now, id))),
      ...(standsAlone(fact) ? store.items.having(now, 'fingerprint', fingerprintOf(fact)) : []),
      ...store.items.having(now, 'attribute', attributeOf(fact)?.name ?? ''),
    ].some(isNewer);
  };
  return passages.some(({ id }) => isNewer(store.sources.passage(now, id))) || drafts.some(hasNewerKin);
}

type Turn = Pick<Passage, 'atMs' | 'heading'> & { readonly thread: number };

/** The scope's last turn, so that a conversation which is memorized one message at a time continues the same thread. */
function lastTurn(store: KnowledgeStore, scope: StoredScope, resource: Resource): Turn | undefined {
  const { modality, url } = resource;
  const item = store.items.at(scope, scope.places - 1);
  if (modality !== 'conversation' || item?.atMs == null) return undefined;
  const earlier = store.sources.resourceOf(scope, item.key);
  return earlier?.modality === modality && earlier.url === url ? { ...item, heading: null } : undefined;
}

function follows({ atMs, heading }: Passage, last: Turn): boolean {
  const isSoon =
    atMs === null || last.atMs === null ? atMs === last.atMs : Math.abs(atMs - last.atMs) < SEGMENT_IDLE_MS;
  return isSoon && heading === last.heading;
}

function addItem(
  { store, taxonomy }: Components,
  scope: StoredScope,
  plan: CommitPlan,
  draft: FullDraft,
  thread?: number,
): { key: number; thread: number } {
  const added = store.items.add(scope, draft.id, factOf(draft), plan.nowMs, thread);
  const keyOf = (id: string | undefined): number[] =>
    id === undefined ? [] : [store.items.byId(scope, id)?.key ?? []].flat();
  const inherited = keyOf(draft.merges).flatMap((key) => store.sources.mentioning(key).map(({ id }) => id));
  const role = draft.passages.length === 1 && draft.merges === undefined ? 'whole' : 'part';
  for (const id of [...draft.passages, ...inherited]) store.sources.mention(scope, added.key, id, role);
  for (const topic of taxonomy.named(draft.categories ?? [])) store.categories.link(scope, added.key, topic);
  const embedding = plan.embeddings.get(draft.id);
  if (embedding) store.vectors.put(scope, added.key, embedding);
  for (const older of replacedBy(draft).flatMap(keyOf)) store.items.supersede(scope, older, added.key);
  for (const newer of keyOf(draft.supersededBy)) store.items.supersede(scope, added.key, newer);
  return added;
}

/** Links an item to its passages. An item from `createItem` never depends on a passage, however similar they are. */
function addSources(store: KnowledgeStore, scope: StoredScope, draft: FullDraft, itemId: string): void {
  const item = store.items.byId(scope, itemId);
  if (!item) return;
  const isWhole =
    draft.passages.length === 1 &&
    fingerprintOf(item) === fingerprintOf(factOf(draft)) &&
    store.sources.hasOrigin(item.key);
  const role = isWhole ? 'whole' : 'echo';
  for (const id of draft.passages) store.sources.mention(scope, item.key, id, role);
}
