// Full-text search. Each worker builds the index once, in its init handler, and then answers from memory.
//
//   node examples/doc-search/make-corpus.js | memcli set corpus
//   memrun deploy examples/doc-search/handler.ts
//   memrun invoke doc-search --sync --payload '{"query": "notice of termination"}'
//
// For documents of your own, deploy with `--env CORPUS_URL=s3://…`. Each line is {"id", "title", "text"}.
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { MemoryService } from 'memcloud/run';
import { type Document, SearchIndex } from './search-index.js';

const svc = new MemoryService({
  name: 'doc-search',
  memory: '512Mi',
  maxWorkers: 4,
  timeoutSeconds: 10,
  env: { CORPUS_URL: 'memcloud://corpus' },
});

svc.initHandler(async (ctx) => {
  const index = new SearchIndex();
  const path = await ctx.getOrFetchPath(process.env.CORPUS_URL ?? '');
  for await (const line of createInterface(createReadStream(path))) {
    if (line.trim() !== '') index.add(JSON.parse(line.trim()) as Document);
  }
  ctx.setObject('index', index);
  console.log(`Indexed ${index.size} documents.`);
});

// Every worker has the whole index, so there is no sticky key, and the least busy one answers.
svc.handler<{ query?: unknown; top_k?: unknown }>((ctx, { query, top_k: count = 5 }) => {
  if (typeof query !== 'string') throw new Error('Send {"query": "some words"}.');
  if (typeof count !== 'number' || !(count >= 1)) throw new Error('top_k must be 1 or more.');
  return { matches: ctx.getObject<SearchIndex>('index')?.search(query, count) };
});

export default svc;
