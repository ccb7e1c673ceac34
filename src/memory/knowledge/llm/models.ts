import { ModelClient } from '../../shared/model-client.js';
import type { LlmOptions } from '../api/types.js';
import { ChatModel } from './chat-model.js';
import { Embedder } from './embedder.js';

/** The chat, vision and embedding models, each present only if it is configured. */
export class Models {
  readonly chat: ChatModel | undefined;
  readonly vision: ChatModel | undefined;
  readonly embedder: Embedder | undefined;
  private readonly clients: ModelClient[] = [];

  constructor(llm: LlmOptions | undefined) {
    if (!llm) return;
    const clientOf = (chatModel: string): ModelClient => {
      const client = new ModelClient({ ...llm, chatModel });
      this.clients.push(client);
      return client;
    };
    const { chatModel, visionModel, embeddingModel } = llm;
    if (chatModel) this.chat = new ChatModel(clientOf(chatModel));
    if (visionModel) this.vision = new ChatModel(clientOf(visionModel));
    if (embeddingModel) this.embedder = new Embedder(clientOf(embeddingModel), embeddingModel);
  }

  async close(): Promise<void> {
    await Promise.all(this.clients.map((client) => client.close()));
  }
}
