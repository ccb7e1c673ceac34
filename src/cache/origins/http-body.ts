import { pipeline, type Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import { ignore } from '../../base/async.js';
import { unavailable } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { IncomingFile } from '../model/entry.js';
import { headerOf, networkFailure } from './http-failures.js';
import type { OriginResponse } from './remote.js';
import type { RemoteSource } from './source.js';

const MAX_CONTENT_ENCODINGS = 2;

type Decoder = () => Transform;

const DECODERS = new Map<string, Decoder>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

/** Encodings that need no decoding. `aws-chunked` only describes how an S3 object was uploaded. */
const NO_ENCODING = ['', 'identity', 'aws-chunked'];

type Body = Pick<IncomingFile, 'size' | 'chunks'>;

export function bodyOf(source: RemoteSource, response: OriginResponse): Body {
  const decoders = decodersFor(source, headerOf(response, 'content-encoding') ?? '');
  const length = Number(headerOf(response, 'content-length'));
  const size = decoders.length === 0 && length >= 0 ? length : undefined;
  return { size, chunks: decoded(source, response.body, decoders) };
}

function decodersFor({ shown }: RemoteSource, header: string): Decoder[] {
  const names = header
    .toLowerCase()
    .split(/\s*,\s*/)
    .filter((name) => !NO_ENCODING.includes(name));
  const decoders = names.flatMap((name) => DECODERS.get(name) ?? []);
  if (decoders.length === names.length && names.length <= MAX_CONTENT_ENCODINGS) return decoders.reverse();
  throw unavailable(
    `${shown} came with the Content-Encoding ${quote(header)}. Have its server use gzip, deflate, br or none.`,
  );
}

async function* decoded(source: RemoteSource, body: Readable, decoders: Decoder[]): Body['chunks'] {
  try {
    yield* decoders.reduce<Readable>((stream, decoder) => pipeline(stream, decoder(), ignore), body);
  } catch (error) {
    throw networkFailure(source, error);
  }
}
