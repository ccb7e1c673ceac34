/** gRPC's server reflection, by which grpcurl and its like need no .proto. */
import type { Server, ServerDuplexStream } from '@grpc/grpc-js';
import { ReflectionV1Implementation } from '@grpc/reflection/build/src/implementations/reflection-v1.js';
import descriptor from 'protobufjs/ext/descriptor/index.js';
import { methodsOf, parseProto } from '../api/definition.js';

/** The versions of the reflection service, which differ only in name. */
const VERSIONS = ['v1', 'v1alpha'];

type Packages = ConstructorParameters<typeof ReflectionV1Implementation>[0];

interface MessageDescriptor {
  name: string;
  field: { name: string; typeName: string; jsonName: string; proto3Optional?: boolean }[];
  nestedType: MessageDescriptor[];
}

/**
 * memory.proto as protoc would describe it. protobufjs gives a map's entry a name that C++, Python and Go refuse, and
 * leaves out the fields' JSON names and which of them are `optional`.
 */
function fileDescriptor(): Buffer {
  const root = parseProto('memory', { keepCase: true });
  const file = root.toDescriptor('proto3').file[0] as { messageType: MessageDescriptor[] };
  for (const message of file.messageType) {
    const type = root.lookupType(`memory.${message.name}`);
    for (const field of message.field) {
      const declared = type.fields[field.name];
      field.jsonName = field.name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
      if (declared?.partOf) field.proto3Optional = true;
      if (declared?.resolvedType) field.typeName = declared.resolvedType.fullName;
      const entry = declared?.map && message.nestedType.find(({ name }) => name === field.typeName);
      if (!entry) continue;
      entry.name += 'Entry';
      field.typeName = `${type.fullName}.${entry.name}`;
    }
  }
  return Buffer.from(descriptor.FileDescriptorProto.encode(file).finish());
}

/** The library's own `addToServer` reads a file from beside its source, which a bundle does not have. */
export function addReflection(server: Server): void {
  const format = 'Protocol Buffer 3 DescriptorProto';
  const packages = { memory: { format, type: {}, fileDescriptorProtos: [fileDescriptor()] } };
  const reflection = new ReflectionV1Implementation(packages as Packages);
  const service = parseProto('reflection').lookupService('ServerReflection');
  const ServerReflectionInfo = (stream: ServerDuplexStream<object, object>): void => {
    stream.on('data', (request: object) => stream.write(reflection.handleServerReflectionRequest(request)));
    stream.on('end', () => stream.end());
  };
  for (const version of VERSIONS) {
    const name = `grpc.reflection.${version}.ServerReflection`;
    server.addService(methodsOf(service, { oneofs: true, defaults: true }, name), { ServerReflectionInfo });
  }
}
