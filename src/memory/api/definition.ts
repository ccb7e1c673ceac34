/** gRPC's description of a service, from a .proto that ships with the program. */
import type { MethodDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { asBuffer } from '../../base/text.js';
import { readShipped } from '../../platform/shipped.js';
import type { RpcName } from './messages.js';

export type GrpcMethod = MethodDefinition<object, object>;

const SERVICE_NAME = 'memory.MemoryService';

export function parseProto(name: string, options: protobuf.IParseOptions = {}): protobuf.Root {
  const { root } = protobuf.parse(readShipped(`proto/${name}.proto`).toString(), options);
  root.resolveAll();
  return root;
}

/** @param servedAs The service's name in the methods' paths. */
export function methodsOf(
  service: protobuf.Service,
  conversion: protobuf.IConversionOptions,
  servedAs: string,
): Record<string, GrpcMethod> {
  const encoder = (type: protobuf.Type) => (message: object) =>
    asBuffer(type.encode(type.fromObject(message)).finish());
  const decoder = (type: protobuf.Type) => (bytes: Buffer) => type.toObject(type.decode(bytes), conversion);
  const describe = (method: protobuf.Method): GrpcMethod => {
    const request = service.lookupType(method.requestType);
    const response = service.lookupType(method.responseType);
    return {
      path: `/${servedAs}/${method.name}`,
      requestStream: method.requestStream === true,
      responseStream: method.responseStream === true,
      requestSerialize: encoder(request),
      requestDeserialize: decoder(request),
      responseSerialize: encoder(response),
      responseDeserialize: decoder(response),
    };
  };
  return Object.fromEntries(service.methodsArray.map((method) => [method.name, describe(method)]));
}

type MemoryMethods = Record<RpcName, GrpcMethod>;

let methods: MemoryMethods | undefined;

export function memoryMethods(): MemoryMethods {
  if (methods) return methods;
  const service = parseProto('memory').lookupService(SERVICE_NAME);
  return (methods = methodsOf(service, { longs: Number, defaults: true }, SERVICE_NAME) as MemoryMethods);
}
