import * as z from 'zod';
import { orUndefined } from '../../../base/errors.js';
import { Declined, type ModelClient, ModelFailure } from '../../shared/model-client.js';
import { clip } from '../../text/clip.js';
import { attributed } from '../rules/digest.js';
import type { ItemContent } from '../rules/fact.js';
import { type Embedding, embeddingOf } from './embedding.js';

/** OpenAI takes 2,048 inputs and 300,000 tokens in a request, and 8,192 tokens in an input. A token is a byte or more. */
export const EMBEDDING_BATCH = 128;
const EMBEDDING_BATCH_BYTES = 300_000;
const MAX_EMBEDDED_LENGTH = 2000;

const REPLY = z.object({
  data: z.array(z.object({ index: z.int().optional(), embedding: z.array(z.number()).min(1) })),
});

/** The text that stands for a fact. */
export function embeddable(fact: Pick<ItemContent, 'summary' | 'speaker' | 'extra'>): string {
  const { heading } = fact.extra;
  return typeof heading === 'string' ? `${heading}: ${fact.summary}` : attributed(fact);
}

export class Embedder {
  /** Some servers take far fewer inputs than OpenAI. It is halved whenever one declines a batch. */
  private batchSize = EMBEDDING_BATCH;

  constructor(
    private readonly client: ModelClient,
    private readonly model: string,
  ) {}

  /** One for each text, in order. None of them may be empty. */
  async embed(texts: readonly string[], signal: AbortSignal): Promise<Embedding[]> {
    const embeddings: Embedding[] = [];
    for (let size = this.batchSize; embeddings.length < texts.length;) {
      const input = batchOf(texts.slice(embeddings.length, embeddings.length + size));
      try {
        const request = { model: this.model, input, encoding_format: 'float' };
        embeddings.push(...this.read(await this.client.post('embeddings', request, signal), input.length));
        this.batchSize = size;
      } catch (error) {
        if (!(error instanceof Declined) || input.length === 1) throw error;
        size = Math.ceil(input.length / 2);
      }
    }
    return embeddings;
  }

  private read(body: string, count: number): Embedding[] {
    const unusable = (fault: string): ModelFailure =>
      new ModelFailure(
        'UNAVAILABLE',
        `The reply of ${this.model} ${fault}. Check that it is an embedding model.`,
      );
    const data = orUndefined(() => REPLY.parse(JSON.parse(body)).data);
    if (!data) throw unusable('is not a JSON list of vectors');
    const sorted = data.toSorted((a, b) => (a.index ?? 0) - (b.index ?? 0));
    if (sorted.length !== count) throw unusable(`has ${sorted.length} vectors for ${count} texts`);
    if (new Set(sorted.map(({ embedding }) => embedding.length)).size > 1)
      throw unusable('has vectors of several sizes');
    return sorted.map(({ embedding }) => embeddingOf(this.model, embedding));
  }
}

function batchOf(texts: readonly string[]): string[] {
  let bytes = 0;
  return texts
    .map((text) => clip(text, MAX_EMBEDDED_LENGTH))
    .filter((text) => (bytes += Buffer.byteLength(text)) <= EMBEDDING_BATCH_BYTES);
}
