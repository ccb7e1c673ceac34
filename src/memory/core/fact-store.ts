import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignore } from '../../base/async.js';
import { badRequest } from '../../base/errors.js';
import type { Forgetting, RpcHandlers } from '../api/messages.js';
import type { Config } from '../config/config.js';
import { MAX_RETRIEVED_ITEMS } from '../knowledge/api/requests.js';
import type { KnowledgeBase, LlmOptions, MemorizeState, Modality, Scope } from '../knowledge/index.js';
import { KNOWLEDGE_FILE } from '../knowledge/tables/schema.js';
import { maskSecrets } from '../text/secrets.js';

const MAX_FACTS_PER_PAGE = 100;

type FactCalls = Pick<RpcHandlers, 'Memorize' | 'Recall' | 'ListCategories' | 'ListFacts' | 'ForgetFacts'>;

/** The resource that a session's facts come from. */
export const sessionUrl = (sessionId: string): string => `session:${sessionId}`;
const SESSIONS = sessionUrl('');

/** The daemon's knowledge base, stored beside its events. Its code is loaded and its file created on first use. */
export class FactStore {
  private readonly path: string;
  private readonly opened = new Map<LlmOptions | undefined, KnowledgeBase>();

  constructor(
    private readonly config: Config,
    private readonly closing: AbortSignal,
  ) {
    this.path = join(config.dbPath, KNOWLEDGE_FILE);
  }

  get exists(): boolean {
    return existsSync(this.path);
  }

  /** The default is the configured user. */
  scopeOf(userId: string | undefined): Scope {
    return { userId: userId ?? this.config.knowledge.user };
  }

  async open(mode: 'as configured' | 'with no model' = 'as configured'): Promise<KnowledgeBase> {
    const { KnowledgeBase } = await import('../knowledge/index.js');
    this.closing.throwIfAborted();
    const { categories, llm: configured } = this.config.knowledge;
    const llm = mode === 'as configured' ? configured : undefined;
    let kb = this.opened.get(llm);
    if (kb) return kb;
    this.opened.set(llm, (kb = new KnowledgeBase({ path: this.path, llm, categories })));
    const newStep = { id: 'mask_secrets', requires: ['content'], run: maskContent };
    if (this.config.maskSecrets)
      kb.insertStepAfter({ pipeline: 'memorize', targetStepId: 'ingest_resource', newStep });
    return kb;
  }

  /** Deletes every user's facts from these events. It selects by session and time, so the events need not exist. */
  async forgetEvents({ sessionId, beforeTimestampMs }: Forgetting): Promise<void> {
    if (!this.exists) return;
    const kb = await this.open();
    const urls =
      sessionId === undefined ? { resourceUrlPrefix: SESSIONS } : { resourceUrl: sessionUrl(sessionId) };
    const time = beforeTimestampMs === undefined ? {} : { before: beforeTimestampMs };
    for (const { userId = '' } of await kb.listScopes())
      await kb.forget({ where: { userId }, ...urls, ...time });
  }

  close(): void {
    for (const kb of this.opened.values()) kb.close().catch(ignore);
  }

  /** The calls about facts. They never read a path or a URL for the caller, who could be any user of the machine. */
  readonly calls: FactCalls = {
    Memorize: async ({ userId, content, resourceUrl, modality, charset, timestampMs }) => {
      if (resourceUrl?.startsWith(SESSIONS))
        throw badRequest(
          `A resource_url that begins with "${SESSIONS}" is for recorded sessions. Use another.`,
        );
      const kb = await this.open();
      const { items, superseded, ...rest } = await kb.memorize({
        bytes: content,
        charset,
        resourceUrl,
        modality: modality as Modality | undefined,
        at: timestampMs,
        user: this.scopeOf(userId),
        signal: this.closing,
      });
      const counts = { addedCount: items.length, supersededCount: superseded.length };
      return { ...rest, ...counts, items: items.slice(0, MAX_FACTS_PER_PAGE) };
    },
    Recall: async ({ userId, query, limit }) => {
      if (limit > MAX_RETRIEVED_ITEMS)
        throw badRequest(`The limit is ${limit}. Ask for ${MAX_RETRIEVED_ITEMS} facts at most.`);
      const [where, topK] = [this.scopeOf(userId), limit || undefined];
      return (await this.open()).retrieve({ query, where, topK, signal: this.closing });
    },
    ListCategories: async ({ userId }) => ({
      categories: await (await this.open()).listCategories({ where: this.scopeOf(userId) }),
    }),
    ListFacts: async ({ userId, category, after }) => {
      const filter = { where: this.scopeOf(userId), category, after, limit: MAX_FACTS_PER_PAGE };
      return { items: await (await this.open()).listItems(filter) };
    },
    ForgetFacts: async ({ userId, factId, resourceUrl }) => {
      const [kb, where] = [await this.open(), this.scopeOf(userId)];
      if (factId === undefined && resourceUrl !== undefined)
        return { forgottenCount: await kb.forget({ where, resourceUrl }) };
      if (factId === undefined || resourceUrl !== undefined)
        throw badRequest('Say what to forget, with fact_id or resource_url.');
      await kb.deleteItem({ where, id: factId });
      return { forgottenCount: 1 };
    },
  };
}

function maskContent(state: MemorizeState): MemorizeState {
  const { content } = state;
  if (content.modality === 'image') return state;
  const blocks = content.blocks.map((block) => ({
    ...block,
    text: maskSecrets(block.text),
    heading: block.heading && maskSecrets(block.heading),
  }));
  return { ...state, content: { ...content, blocks } };
}
