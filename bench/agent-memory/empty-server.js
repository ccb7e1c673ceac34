// A grpc-js server that reads each event and stores nothing. It sends its port to its parent.
import { fileURLToPath } from 'node:url';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import protobuf from 'protobufjs';

const root = protobuf.loadSync(fileURLToPath(new URL('../../src/memory/api/memory.proto', import.meta.url)));
const server = new Server({ 'grpc.enable_channelz': 0 });

function serve(name, answer) {
  const [request, response] = ['Request', 'Response'].map((part) => root.lookupType(name + part));
  server.register(
    `/memory.MemoryService/${name}`,
    (call, callback) => callback(null, answer(call.request)),
    (message) => response.encode(message).finish(),
    (bytes) => request.decode(bytes),
    'unary',
  );
}

serve('GetSchedulerStatus', () => ({}));
serve('IngestEvent', ({ event }) => ({ eventId: event.eventId, created: true }));
server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, port) => process.send(port));
process.on('disconnect', () => process.exit());
