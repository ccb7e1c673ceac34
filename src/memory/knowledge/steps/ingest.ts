/** The first two steps of `memorize`, which turn a request into passages. */
import * as z from 'zod';
import { badRequest } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import { check, MAX_SUMMARY_LENGTH, MEMORIZE } from '../api/requests.js';
import type { Resource } from '../api/types.js';
import { type Block, blocksOf, paragraphsOf } from '../documents/blocks.js';
import { type Content, digestOf, loadContent } from '../documents/content.js';
import type { Components } from '../operations/components.js';
import { hashOf } from '../rules/fact-matching.js';
import { splitByLength } from '../rules/text-splitting.js';
import { isoTime } from '../tables/items.js';
import type { StoredScope } from '../tables/scopes.js';
import { type ItemSources, type StoredPassage, UNREAD } from '../tables/sources.js';
import { builtIn, type MemorizeStep, type Passage } from './state.js';

/** A resource is known by its URL, and failing that by its contents. */
export const ingestResource = ({ store }: Components): MemorizeStep =>
  builtIn({
    id: 'ingest_resource',
    requires: ['user', 'request'],
    produces: ['resource', 'content'],
    async run({ request, user }, _, { signal }) {
      const { url, content } = await loadContent(check(MEMORIZE, request, 'memorize'), signal);
      const digest = digestOf(content);
      const id = hashOf(user, url ?? digest);
      // Editing a document can delete its facts, so a copy is a separate resource. A conversation only grows.
      const known = store.read(
        user,
        (scope) =>
          store.sources.resource(scope, 'id', id) ??
          (content.modality === 'conversation' ? store.sources.resource(scope, 'digest', digest) : undefined),
      );
      const fresh = { id, url, createdAt: isoTime(Date.now()), user };
      return { resource: { ...fresh, ...known, modality: content.modality }, content };
    },
  });

export const preprocess = (parts: Components): MemorizeStep =>
  builtIn({
    id: 'preprocess',
    requires: ['user', 'resource', 'content'],
    produces: ['passages'],
    config: z.object({ passageLength: z.int().min(50).max(MAX_SUMMARY_LENGTH).default(800) }),
    async run({ user, resource, content }, { passageLength }, { signal }) {
      const { store } = parts;
      const chunks =
        content.modality === 'image'
          ? await described(parts, resource, content, passageLength, signal)
          : passagesOf(resource, content.blocks, passageLength);
      return store.read(user, (scope) => {
        const stored = chunks.map(({ id }) => store.sources.passage(scope, id));
        // A fact derived from several paragraphs is deleted when one of them is gone, and the others are read again.
        const dependents = store.sources.dependents(vanished(store.sources, scope, resource, chunks));
        const again = new Set(dependents.flatMap((key) => store.sources.mentioning(key)).map(({ id }) => id));
        const passages = chunks.map((chunk, at) => ({
          ...chunk,
          isUnread: (stored[at]?.version ?? UNREAD) === UNREAD || again.has(chunk.id),
        }));
        // If all the messages are already part of a longer conversation, they belong to that resource.
        const holder =
          stored.every(Boolean) && store.sources.resource(scope, 'id', stored[0]?.resourceId ?? '');
        return { passages, resource: holder || resource };
      });
    },
  });

/** The stored passages that a document no longer has. A conversation only grows, so it has none. */
export function vanished(
  sources: ItemSources,
  scope: StoredScope,
  { id: resourceId, modality }: Resource,
  passages: readonly Pick<Passage, 'id'>[],
): StoredPassage[] {
  if (modality === 'conversation') return [];
  const present = new Set(passages.map(({ id }) => id));
  return sources.passages(scope, { resourceId }).filter(({ id }) => !present.has(id));
}

type NewPassage = Omit<Passage, 'isUnread'>;

/**
 * A paragraph is identified by its text within its document, and a message across all conversations. Two named
 * conversations may start alike, so their messages count as the same only if they have a time.
 */
function passagesOf(resource: Resource, blocks: readonly Block[], length: number): NewPassage[] {
  const { id: resourceId, modality, url } = resource;
  const chunks = new Map<string, NewPassage>();
  for (const [at, block] of blocks.entries()) {
    const { sourceId, speaker, atMs, heading } = block;
    const isUnnamed = /^(message|line):\d+$/.test(sourceId);
    const whose = modality === 'conversation' ? [speaker, atMs ?? url] : [resourceId, heading];
    const place =
      modality !== 'conversation' ? null : !isUnnamed ? sourceId : atMs === null && blocks[at - 1]?.text;
    for (const text of splitByLength(block.text, length)) {
      const id = hashOf(whose, place, text);
      if (!chunks.has(id)) chunks.set(id, { ...block, text, id });
    }
  }
  return [...chunks.values()];
}

/** An image is described once. When it comes again, its passages have no text and are not read. */
async function described(
  { store, models }: Components,
  resource: Resource,
  image: Extract<Content, { modality: 'image' }>,
  length: number,
  signal: AbortSignal,
): Promise<NewPassage[]> {
  const { mediaType, bytes, atMs } = image;
  const known = store.read(resource.user, (scope) =>
    store.sources.digest(scope, resource.id) === digestOf(image)
      ? store.sources.passages(scope, { resourceId: resource.id })
      : [],
  );
  const blank = { sourceId: 'image', text: '', speaker: null, atMs, heading: null };
  if (known.length > 0 && known.every(({ version }) => version !== UNREAD))
    return known.map(({ id }) => ({ ...blank, id }));
  if (!models.vision)
    throw badRequest(
      `${printable(resource.url ?? 'This')} is an image, which takes a vision model to read. Name one as llm.visionModel, or for the daemon as vision_model under [knowledge].`,
    );
  const blocks = blocksOf(paragraphsOf(await models.vision.describe(mediaType, bytes, signal)), atMs);
  return passagesOf(resource, blocks, length).map((chunk) => ({ ...chunk, sourceId: blank.sourceId }));
}
