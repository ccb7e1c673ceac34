import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import { badRequest } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import { type Identity, isNodeId, verify } from '../../../p2p/membership/identity.js';
import { MAX_NAME_LENGTH } from '../../../protocol/limits.js';
import {
  MAX_DEPENDENCIES,
  MAX_WORKERS_PER_SERVICE,
  MIN_WORKER_MEMORY_BYTES,
  parseServiceName,
  type ServiceSpec,
} from '../../../protocol/services.js';
import {
  MAX_ATTEMPTS,
  MAX_CONCURRENCY,
  MAX_HANDLER_TIMEOUT_MS,
  MAX_QUEUE_LIMIT,
  MAX_STICKY_FIELDS,
} from '../../handler/declaration.js';

const MAX_FIELD_NAME_LENGTH = 256;

export const serviceName = z.string().transform(parseServiceName);

const serviceSpec: z.ZodType<ServiceSpec> = z
  .object({
    name: serviceName,
    memoryBytes: z.int().min(MIN_WORKER_MEMORY_BYTES),
    diskBytes: z.int().min(0),
    minWorkers: z.int().min(0),
    maxWorkers: z.int().min(1).max(MAX_WORKERS_PER_SERVICE),
    concurrency: z.int().min(1).max(MAX_CONCURRENCY),
    queueLimit: z.int().min(0).max(MAX_QUEUE_LIMIT),
    timeoutMs: z.number().positive().max(MAX_HANDLER_TIMEOUT_MS),
    idleMs: z.number().min(0),
    maxAttempts: z.int().min(1).max(MAX_ATTEMPTS),
    stickyKey: z.array(z.string().max(MAX_FIELD_NAME_LENGTH)).max(MAX_STICKY_FIELDS),
  })
  .refine(({ minWorkers, maxWorkers }) => minWorkers <= maxWorkers, 'minWorkers is more than maxWorkers');

const dependencies = z
  .record(z.string().regex(/^(@[\w.~-]+\/)?\w[\w.~-]*$/), z.string().max(MAX_FIELD_NAME_LENGTH * 8))
  .refine((all) => Object.keys(all).length <= MAX_DEPENDENCIES, 'there are too many');
export type Dependencies = z.infer<typeof dependencies>;

const manifest = z.object({
  /** The ID names a folder on each host, so it must not be able to form a path. */
  id: z.string().regex(/^[\da-f]{12}$/),
  owner: z.string().refine(isNodeId),
  ownerName: z.string().max(MAX_NAME_LENGTH),
  spec: serviceSpec,
  dependencies,
  /** Whether only its owner may run it. */
  local: z.boolean(),
  bundleHash: z.string(),
});

/** A manifest as it is stored and sent: the exact text that its owner signed, and the signature. */
export const sealedManifest = z.object({ text: z.string(), signature: z.string() });

/**
 * One version of a service. Members relay deployments for each other, and a host decides by the owner whether to run
 * one, so the owner signs everything that determines what runs.
 */
export type Deployment = Readonly<z.infer<typeof manifest> & { sealed: z.infer<typeof sealedManifest> }>;

const signedBytes = (text: string): Buffer => Buffer.from(`memcloud deployment 1\n${text}`);

export function newId(): string {
  return randomBytes(6).toString('hex');
}

export function seal(identity: Identity, fields: Omit<Deployment, 'owner' | 'sealed'>): Deployment {
  const checked = check(manifest, { ...fields, owner: identity.id }, "The service's declaration");
  const text = JSON.stringify(checked);
  const signature = Buffer.from(identity.sign(signedBytes(text))).toString('base64');
  return { ...checked, sealed: { text, signature } };
}

/** Throws unless the manifest's owner signed it. */
export function unseal(sealed: Deployment['sealed']): Deployment {
  const fields = check(manifest, JSON.parse(sealed.text), 'A deployment');
  if (!verify(fields.owner, signedBytes(sealed.text), Buffer.from(sealed.signature, 'base64')))
    throw badRequest(`The deployment ${fields.id} was not signed by its owner.`);
  return { ...fields, sealed };
}

export function checkDependencies(declared: unknown): Dependencies {
  return check(dependencies, declared, 'The list of dependencies');
}

export function check<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const { success, data, error } = schema.safeParse(value);
  if (success) return data;
  const causes = error.issues.slice(0, 3).map(({ path, message }) => [...path.slice(-1), message].join(': '));
  throw badRequest(`${what} is not valid: ${printable(causes.join('; '))}.`);
}
