// An OpenAI-compatible endpoint on loopback. It refuses what OpenAI's API reference says that OpenAI refuses.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

/** The tasks of a chat model, by the first word of their instructions. */
const TASKS = {
  Extract: 'extract',
  Compare: 'compare',
  File: 'categorize',
  Summarize: 'summarize',
  Describe: 'describe',
};

const linesOf = (content) =>
  Array.from(content.matchAll(/^\[(\d+)\] (.*)$/gm), ([, number, text]) => ({
    number: Number(number),
    text,
  }));

/** A model that makes a fact of each line, finds no relations, and sums up by stringing together. */
const PLAIN = {
  extract: (lines) => ({
    facts: lines.map(({ number, text }) => ({ text, type: 'profile', sources: [number] })),
  }),
  compare: () => ({ relations: [] }),
  categorize: (lines) => ({ facts: lines.map(({ number }) => ({ fact: number, categories: ['Profile'] })) }),
  summarize: (_, content) => {
    const [, earlier, facts] = /^Summary so far:\n(.*)\n\nFacts:\n([^]*)\n\nNo longer true:/.exec(content);
    return { summary: [earlier || 'In short:', ...linesOf(facts).map(({ text }) => text)].join(' ') };
  },
  describe: () => ({ description: 'A red bicycle leans on a wall.' }),
  embed: () => [1, 0, 0],
  mostInputs: 2048,
  isRecording: true,
};

export class MockModel {
  requests = [];
  /** By task: functions that answer the next requests in the model's place. */
  script = {};

  static async start(behaviour = {}) {
    const model = Object.assign(new MockModel(), PLAIN, behaviour);
    model.server = createServer((request, response) => model.answer(request, response)).listen(
      0,
      '127.0.0.1',
    );
    await once(model.server, 'listening');
    model.baseUrl = `http://127.0.0.1:${model.server.address().port}/v1`;
    return model;
  }

  asked(task) {
    return this.requests.filter((request) => request.task === task);
  }

  close() {
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    return closed;
  }

  async answer(request, response) {
    const body = await json(request);
    const task = request.url === '/v1/embeddings' ? 'embed' : TASKS[body.messages[0].content.split(' ')[0]];
    if (this.isRecording)
      this.requests.push({ ...body, task, key: request.headers.authorization, at: performance.now() });
    const scripted = this.script[task]?.shift();
    if (scripted) return scripted(response);
    const refuse = (message) => response.writeHead(400).end(JSON.stringify({ error: { message } }));
    if (task === 'embed') {
      const sizes = body.input.map((text) => Buffer.byteLength(text)); // A token may be one byte.
      if (sizes.length === 0 || sizes.length > this.mostInputs) return refuse('Bad number of inputs.');
      if (sizes.some((size) => size === 0 || size > 8192)) return refuse('Bad length of an input.');
      if (sizes.reduce((sum, size) => sum + size) > 300_000) return refuse('Too many tokens.');
      const data = body.input.map((text, index) => ({ index, embedding: this.embed(text) }));
      return response.end(JSON.stringify({ data: data.reverse() }));
    }
    if (task === undefined) return refuse('That is not a task of the knowledge base.');
    if (body.response_format && !/json/i.test(JSON.stringify(body.messages))) return refuse('Say "json".');
    const { content } = body.messages[1];
    const reply = await this[task](typeof content === 'string' ? linesOf(content) : [], content);
    completion(JSON.stringify(reply))(response);
  }
}

export const completion = (content) => (response) =>
  response.end(JSON.stringify({ choices: [{ message: { role: 'assistant', content } }] }));

export const failure = (status, headers) => (response) =>
  response.writeHead(status, headers).end('{"error": {"message": "Not now."}}');
