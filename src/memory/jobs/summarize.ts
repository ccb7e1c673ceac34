import { isDeepStrictEqual } from 'node:util';
import { MemCloudError } from '../../base/errors.js';
import type { TocLevel } from '../api/messages.js';
import type { ConversationStore } from '../core/conversation-store.js';
import { Declined, type ModelClient } from '../shared/model-client.js';
import { assignmentFor } from '../summaries/by-model.js';
import { isBlank, type Outline } from '../summaries/outline.js';

/**
 * Rewrites the outlines of the changed nodes at these levels: first by extraction, and then by the model if there is
 * one. If the model fails, the extracts stay, this run resolves with a warning, and the next run asks again.
 */
export async function summarize(
  memory: ConversationStore,
  levels: readonly TocLevel[],
  model: ModelClient | undefined,
): Promise<string | undefined> {
  let warning: string | undefined;
  let working = model;
  for (const level of levels) {
    await memory.toc.refresh(level);
    for (const id of working ? memory.toc.nodes.idsIn('extracted', level) : []) {
      try {
        if (working) await rewrite(memory, id, working);
      } catch (error) {
        if (!(error instanceof MemCloudError) || memory.closing.aborted) throw error;
        warning = `${error.message} Extractive summaries stand in. Check [summarizer] in the config file.`;
        if (!(error instanceof Declined)) working = undefined;
      }
    }
  }
  return warning;
}

async function rewrite(memory: ConversationStore, id: string, model: ModelClient): Promise<void> {
  const { nodes, outliner } = memory.toc;
  const node = nodes.get(id);
  if (node?.state !== 'extracted') return;
  if (isBlank(node.outline)) return nodes.put({ ...node, state: 'declined' });
  const { messages, read } = assignmentFor(outliner.materialOf(node));
  // Events may arrive or be deleted while the model works. Its answer is dropped if the node has changed meanwhile.
  const keep = (state: 'modelled' | 'declined', write: (extract: Outline) => Outline): void =>
    memory.database.transaction(() => {
      const isCurrent =
        isDeepStrictEqual(nodes.get(id), node) &&
        isDeepStrictEqual(assignmentFor(outliner.materialOf(node)).messages, messages);
      if (isCurrent) outliner.save(node, write(node.outline), state);
    })();
  try {
    keep('modelled', await model.chatJson(messages, read, memory.closing));
  } catch (error) {
    if (error instanceof Declined) keep('declined', (extract) => extract);
    throw error;
  }
}
