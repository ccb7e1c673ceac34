/** Locates S3 objects and signs requests for them, using only the `AWS_*` variables. */
import type { Credentials } from 'aws4';
import { badRequest } from '../../base/errors.js';
import { asBuffer, quote } from '../../base/text.js';
import type { HttpTarget, Remote } from './remote.js';

export type Env = Readonly<Record<string, string | undefined>>;

const REGION = /^[\w-]{1,63}$/;

/** `identity` is the same for an object whichever region and credentials are used to request it. */
export function locateObject(
  bucket: string,
  key: string,
  envs: readonly Env[],
): { remote: Remote; identity: string } {
  const endpoint = endpointIn(envs);
  const keys = keysIn(envs);
  const path = `/${key.split('/').map(encodeSegment).join('/')}`;
  const remoteIn = (region: string): Remote => {
    const target = endpoint
      ? { origin: endpoint.origin, path: `${endpoint.pathname.replace(/\/+$/, '')}/${bucket}${path}` }
      : atAmazon(bucket, path, region);
    return {
      ...target,
      credentials: async (method, path, body) =>
        keys ? sign({ origin: target.origin, path, method, body, region }, keys) : {},
      inRegion: (other) => (other !== region && REGION.test(other) ? remoteIn(other) : undefined),
    };
  };
  const remote = remoteIn(regionIn(envs));
  return { remote, identity: `s3:${endpoint ? remote.origin + remote.path : bucket + path}` };
}

interface Unsigned extends HttpTarget {
  readonly method: string;
  readonly region: string;
  readonly body?: Uint8Array;
  readonly headers?: Record<string, string>;
}

/** Returns the request's headers, signed with AWS Signature Version 4. */
export async function sign(request: Unsigned, keys: Credentials): Promise<Record<string, string>> {
  const { default: aws4 } = await import('aws4');
  const { origin, body, ...rest } = request;
  // The body is hashed here because aws4 would block the event loop to do it, and add a form's content type.
  const hash = Buffer.from(await crypto.subtle.digest('SHA-256', asBuffer(body ?? Buffer.alloc(0))));
  const headers = { ...request.headers, 'x-amz-content-sha256': hash.toString('hex') };
  const signed = aws4.sign({ ...rest, service: 's3', host: new URL(origin).host, headers }, keys);
  return signed.headers as Record<string, string>;
}

function atAmazon(bucket: string, path: string, region: string): HttpTarget {
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  // Amazon's certificates cover one label in front of the host.
  return /^[a-z\d-]{3,63}$/.test(bucket)
    ? { origin: `https://${bucket}.${host}`, path }
    : { origin: `https://${host}`, path: `/${bucket}${path}` };
}

function encodeSegment(segment: string): string {
  const escape = (char: string): string => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(segment).replace(/[!'()*]/g, escape);
}

/** The first of the names that is set, in the first environment that sets any. Empty counts as unset. */
function setting(envs: readonly Env[], ...names: string[]): string | undefined {
  return envs.flatMap((env) => names.map((name) => env[name]?.trim())).find(Boolean);
}

function regionIn(envs: readonly Env[]): string {
  const region = setting(envs, 'AWS_REGION', 'AWS_DEFAULT_REGION') ?? 'us-east-1';
  if (REGION.test(region)) return region;
  throw badRequest(`${quote(region)} is not a region. Set AWS_REGION to one like eu-west-1.`);
}

function endpointIn(envs: readonly Env[]): URL | undefined {
  const endpoint = setting(envs, 'AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL');
  if (endpoint === undefined) return undefined;
  if (/^https?:\/\//i.test(endpoint) && URL.canParse(endpoint)) return new URL(endpoint);
  throw badRequest(
    'AWS_ENDPOINT_URL or AWS_ENDPOINT_URL_S3 is not an HTTP URL. Write it like http://nas.local:9000.',
  );
}

/** The key ID, the secret and the session token must all come from the same environment. */
function keysIn(envs: readonly Env[]): Credentials | undefined {
  const names = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'];
  const env = envs.find((env) => setting([env], ...names));
  if (!env) return undefined;
  const [accessKeyId, secretAccessKey, sessionToken] = names.map((name) => setting([env], name));
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  throw badRequest(
    `${accessKeyId ? 'AWS_SECRET_ACCESS_KEY' : 'AWS_ACCESS_KEY_ID'} is missing. Set the key, its secret and any ` +
      "session token together, in the service's `env` or in the node's environment.",
  );
}
