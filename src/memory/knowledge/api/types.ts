/** What `KnowledgeBase` takes and gives. */

export const MEMORY_TYPES = ['profile', 'event', 'knowledge', 'behavior', 'skill', 'tool'] as const;
export type MemoryType = (typeof MEMORY_TYPES)[number];

export const MODALITIES = ['conversation', 'document', 'image'] as const;
export type Modality = (typeof MODALITIES)[number];

/** Whose a record is: `userId`, and each of the declared `scopeFields`. */
export type Scope = Readonly<Record<string, string | number>>;

/** A Date, ISO 8601 text (in UTC if it names no zone), or milliseconds since 1970. */
export type Time = Date | string | number;

export interface LlmOptions {
  /** Up to and including the version: `http://localhost:11434/v1`. */
  baseUrl: string;
  apiKey?: string | undefined;
  /** Extracts, merges and categorizes facts, and writes the categories' summaries. */
  chatModel?: string | undefined;
  embeddingModel?: string | undefined;
  /** Reads images. */
  visionModel?: string | undefined;
  /** For each attempt at a request. */
  timeoutMs?: number | undefined;
}

export interface CategoryDefinition {
  name: string;
  description?: string | undefined;
  /** With no model, these and the words of the name and description decide what belongs here. */
  keywords?: readonly string[] | undefined;
}

export interface KnowledgeBaseOptions {
  /** An SQLite file, a folder that exists (for `knowledge.db` in it), or `:memory:`. */
  path: string;
  llm?: LlmOptions | undefined;
  /** In place of `DEFAULT_CATEGORIES`. */
  categories?: readonly CategoryDefinition[] | undefined;
  /** The fields that make up a scope, beside `userId`. */
  scopeFields?: readonly string[] | undefined;
}

export interface Message {
  id?: string | number | undefined;
  speaker?: string | undefined;
  text: string;
  at?: Time | undefined;
}

/** Takes one of `messages`, `text` and `bytes`, or else reads `resourceUrl`. */
export interface MemorizeRequest {
  user: Scope;
  messages?: readonly Message[] | undefined;
  text?: string | undefined;
  /** A file's contents. */
  bytes?: Uint8Array | undefined;
  /** Their encoding, for text that is not in Unicode: `shift_jis`. */
  charset?: string | undefined;
  /** A path, or a `file:`, `http:` or `https:` URL. Beside one of the above, it is only the resource's name. */
  resourceUrl?: string | undefined;
  /** It is otherwise told from the contents. */
  modality?: Modality | undefined;
  /** When it was said or written, for what has no time of its own. */
  at?: Time | undefined;
  signal?: AbortSignal | undefined;
}

export interface Scoped {
  where: Scope;
}

export interface RetrieveRequest extends Scoped {
  query: string;
  /** The most items to give. The default is 10. */
  topK?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface ItemFields {
  summary: string;
  memoryType?: MemoryType | undefined;
  categories?: readonly string[] | undefined;
  happenedAt?: Time | null | undefined;
  extra?: Record<string, unknown> | undefined;
}

export interface ItemFilter extends Scoped {
  category?: string | undefined;
  memoryType?: MemoryType | undefined;
  includeSuperseded?: boolean | undefined;
  /** The ID of the last item of the page before. */
  after?: string | undefined;
  limit?: number | undefined;
}

/** Every condition that is given must hold. */
export interface SourceFilter extends Scoped {
  resourceId?: string | undefined;
  resourceUrl?: string | undefined;
  resourceUrlPrefix?: string | undefined;
  sourceIds?: readonly (string | number)[] | undefined;
  before?: Time | undefined;
}

/** Where facts came from. Its contents are not kept. Times are ISO 8601 text, here and below. */
export interface Resource {
  id: string;
  modality: Modality;
  url: string | null;
  createdAt: string;
  user: Scope;
}

export interface Item {
  id: string;
  summary: string;
  memoryType: MemoryType;
  /** Who said it, if the summary is their own words. */
  speaker: string | null;
  categories: string[];
  happenedAt: string | null;
  extra: Record<string, unknown>;
  /** The first resource that had it. Null for an item that was made by hand. */
  resourceId: string | null;
  /** The IDs of the messages that had it, or its places in documents: `line:12`, `page:3`. */
  sourceIds: string[];
  /** The ID of the newer item that took its place. */
  supersededBy: string | null;
  createdAt: string;
  updatedAt: string;
  user: Scope;
}

export interface Category {
  name: string;
  description: string;
  summary: string;
  itemCount: number;
  user: Scope;
}

/** Scores compare within one list of one answer. */
export type Scored<T> = T & { score: number };

export interface Memorized {
  resource: Resource;
  /** Those that are new. */
  items: Item[];
  /** Those that the new items went into. */
  categories: Pick<Category, 'name' | 'description'>[];
  /** The IDs of the items that new ones took the place of. */
  superseded: string[];
}

/** Each list has the best first. */
export interface Retrieved {
  categories: Scored<Category>[];
  items: Scored<Item>[];
  resources: Scored<Resource>[];
  /** Why the answer may be worse than usual, as when the embedding model is down. */
  warnings: string[];
}
