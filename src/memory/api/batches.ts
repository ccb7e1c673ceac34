import { sizeOf } from './events.js';
import { MAX_EVENT_BYTES, MAX_EVENTS_PER_BATCH } from './limits.js';
import type { Event } from './messages.js';

/** Groups events so that each group fits one `IngestEvents`. */
export async function* inBatches(events: Iterable<Event> | AsyncIterable<Event>): AsyncGenerator<Event[]> {
  let [batch, batchBytes] = [[] as Event[], 0];
  for await (const event of events) {
    const bytes = sizeOf(event);
    if (batch.length === MAX_EVENTS_PER_BATCH || (batch.length > 0 && batchBytes + bytes > MAX_EVENT_BYTES)) {
      yield batch;
      [batch, batchBytes] = [[], 0];
    }
    batch.push(event);
    batchBytes += bytes;
  }
  if (batch.length > 0) yield batch;
}
