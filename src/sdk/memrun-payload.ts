import { badRequest, messageOf } from '../base/errors.js';
import { asBuffer } from '../base/text.js';
import { type HandlerResult, MAX_PAYLOAD_BYTES, payloadTooLarge } from '../protocol/services.js';

/** A payload that is JSON already. It is checked and then sent as it is, so no number is rounded on the way. */
export class JsonText {
  constructor(readonly text: string) {
    try {
      JSON.parse(text);
    } catch (error) {
      throw badRequest(`The payload is not JSON: ${messageOf(error).slice(0, 120)}.`);
    }
  }
}

export function encodePayload(payload: unknown): Buffer {
  const data = Buffer.from(payload instanceof JsonText ? payload.text : jsonOf(payload));
  if (data.length > MAX_PAYLOAD_BYTES) throw payloadTooLarge();
  return data;
}

function jsonOf(payload: unknown): string {
  if (payload instanceof Uint8Array) {
    throw badRequest(
      'A payload is JSON, not bytes. Send them as base64, or put them in the pool and send the key.',
    );
  }
  return toJson(payload, (cause) =>
    badRequest(`The payload cannot be JSON: ${cause}. Send ${PLAIN_VALUES}.`),
  );
}

export const PLAIN_VALUES = 'plain objects, arrays, text and numbers';

/** Like `JSON.stringify`, but it also throws for a value that would give undefined, and for a Map or a Set. */
export function toJson(value: unknown, errorFor: (cause: string) => Error): string {
  if (value instanceof Map || value instanceof Set) throw errorFor('it is a Map or a Set');
  let json: unknown;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    throw errorFor(messageOf(error).split('\n')[0] ?? '');
  }
  if (typeof json !== 'string') throw errorFor(`it is a ${typeof value}`);
  return json;
}

export function decodeResult({ format, data }: HandlerResult): unknown {
  return format === 'bytes' ? asBuffer(data) : JSON.parse(asBuffer(data).toString());
}
