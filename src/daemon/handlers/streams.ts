import { andThen } from '../../base/async.js';
import { badRequest } from '../../base/errors.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';
import { stored, writeOptions } from './values.js';

type StreamCommand =
  'StreamStart' | 'StreamChunk' | 'StreamFinish' | 'StreamAbort' | 'ReadChunk' | 'ReadClose';

export function streamHandlers(deps: HandlerDeps): Pick<Handlers, StreamCommand> {
  const { pool, administration, activity } = deps;
  const writes = activity.operations.write;
  return {
    async StreamStart(args, client) {
      const options = writeOptions(deps, client, args, args.spare ?? false);
      const upload = pool.upload(options, args.size_hint);
      if ((args.size_hint ?? 0) > CHUNK_BYTES) await upload.checkRoom();
      const stream_id = client.streams.add({ upload, key: args.key, nextChunk: undefined });
      return { res: 'StreamStarted', stream_id };
    },

    async StreamChunk({ stream_id, chunk_seq, data }, client) {
      const stream = client.streams.get(stream_id);
      const expected = stream.nextChunk ?? Math.min(chunk_seq, 1);
      if (chunk_seq !== expected) {
        await client.streams.close(stream_id);
        throw badRequest(
          `Chunk ${chunk_seq} came where ${expected} was due, so the stream was dropped. Send it again.`,
        );
      }
      stream.nextChunk = chunk_seq + 1;
      await stream.upload.write(data);
      activity.bytesIn += data.length;
      return success();
    },

    async StreamFinish({ stream_id, target, durability }, client) {
      // Resolve the target first, so that a wrong name leaves the stream open and the client can retry.
      const member = target === undefined ? undefined : administration.resolveReachable(target);
      const { upload, key } = client.streams.take(stream_id);
      writes.start();
      return stored(await writes.stop(upload.commit(key, { mode: durability, target: member })), upload.size);
    },

    StreamAbort: ({ stream_id }, client) => client.streams.close(stream_id).then(success),

    ReadChunk: ({ read_id, offset, length }, client) =>
      andThen(client.reads.get(read_id).read(offset, length), (data) => {
        activity.bytesOut += data.length;
        return { res: 'Loaded' as const, data };
      }),

    ReadClose: ({ read_id }, client) => client.reads.close(read_id).then(success),
  };
}
