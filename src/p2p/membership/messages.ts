/**
 * The messages that devices exchange about themselves and the member list. A later release may add fields and values
 * to any of them, so each schema drops what it does not know and keeps the rest.
 */
import * as z from 'zod';
import { MAX_MEMBERS, MAX_NAME_LENGTH } from '../../protocol/limits.js';
import { isAddress, MAX_ADDRESSES_PER_DEVICE } from '../transport/addresses.js';
import { isNodeId, MAX_REMOVED_DEVICES } from './identity.js';

/**
 * New features are announced as capabilities, and do not change this number. The first release accepts no other, so
 * raising it ends the support for that release.
 */
export const PEER_PROTOCOL_VERSION = 1;
/** The oldest version that this release works with. */
const MIN_PEER_PROTOCOL_VERSION = 1;
export const OWN_VERSIONS = { version: PEER_PROTOCOL_VERSION, minVersion: MIN_PEER_PROTOCOL_VERSION };
const MAX_CAPABILITIES = 256;

/** A list from which the items that `isKnown` rejects are dropped before the rest are checked. */
function knownItems<Item extends z.ZodType>(
  list: z.ZodArray<Item>,
  isKnown: (item: unknown) => boolean,
): z.ZodType<z.output<Item>[]> {
  return z.preprocess((items) => (Array.isArray(items) ? items.filter(isKnown) : items), list);
}

export const nodeId = z.string().refine(isNodeId, 'not a node ID');
export const deviceName = z.string().min(1).max(MAX_NAME_LENGTH);
export const addressList = z
  .array(z.string().refine(isAddress, 'not an address'))
  .max(MAX_ADDRESSES_PER_DEVICE);
const announcedAddresses = knownItems(addressList, (item) => typeof item === 'string' && isAddress(item));
const port = z.int().min(1).max(65_535);
/** Random at each start, so that a restart is told from a lost connection. */
const boot = z.string().max(32);

/** A signed statement of one device's standing. Of two about the same device, the higher serial holds. */
export const decree = z.object({
  subject: nodeId,
  name: deviceName,
  status: z.enum(['member', 'disconnected', 'removed', 'guest', 'guest-ended']),
  serial: z.int().min(0),
  issuer: nodeId,
  /** For a guest: the runs of the host and of the guest that the pass is good for. */
  boots: z.tuple([boot, boot]).optional(),
  signature: z.string().max(100),
});
export type Decree = z.infer<typeof decree>;

const knownStatus = decree.pick({ status: true });
const hasKnownStatus = (item: unknown): boolean => knownStatus.safeParse(item).success;
const decrees = knownItems(z.array(decree).max(2 * (MAX_MEMBERS + MAX_REMOVED_DEVICES)), hasKnownStatus);

export const answer = z.enum(['trust', 'allow']);
export type Answer = z.infer<typeof answer>;

export const rebuff = z.enum([
  'denied',
  'removed',
  'busy',
  'guest',
  'two-pools',
  'full',
  'bad-invite',
  'other',
]);
export type Rebuff = z.infer<typeof rebuff>;

/** The part of a greeting that every version can read. Without `minVersion`, the sender accepts any version. */
export const versions = z.object({ version: z.int(), minVersion: z.int().optional() });

/** All that a stranger can send or receive. The dialler sends one, and gets one back. */
const greeting = versions.extend({
  name: deviceName,
  boot,
  port,
  /** The receiver is on the sender's member list. */
  knows: z.boolean(),
  /** The sender's user has consented to the receiver. An answer that this release does not know is no consent. */
  answer: answer.optional().catch(undefined),
  /** The sender found the receiver by mDNS. */
  discovering: z.boolean().optional(),
  invite: z.string().max(200).optional(),
  /** Why the sender rejects the receiver. A reason that this release does not know is still a rejection. */
  rebuff: rebuff.optional().catch('other'),
  /** The rest of the sender's pool. */
  brings: z.array(z.object({ id: nodeId, name: deviceName, guest: z.boolean() })).max(2 * MAX_MEMBERS),
  decrees,
});
export type Greeting = z.infer<typeof greeting>;

/** Returns undefined for a greeting of a version that this release cannot work with. It throws for a malformed one. */
export function parseGreeting(message: unknown): Greeting | undefined {
  const { version, minVersion = 0 } = versions.parse(message);
  if (version < MIN_PEER_PROTOCOL_VERSION || minVersion > PEER_PROTOCOL_VERSION) return undefined;
  return version === PEER_PROTOCOL_VERSION ? greeting.parse(message) : greeting.safeParse(message).data;
}

/** Opens a link, and accepts one. */
export const introduction = z.object({
  name: deviceName,
  boot,
  port,
  limitBytes: z.int().min(1),
  addresses: announcedAddresses,
  /** See rpc/capabilities.ts. The first release leaves it out. */
  capabilities: z.array(z.string()).max(MAX_CAPABILITIES).optional(),
  /** The sender has a relayed link to the receiver, and would go on with it over this connection. */
  moving: z.boolean().optional(),
});
export type Introduction = z.infer<typeof introduction>;

/** Sent over a link when it opens, and when the member list changes. */
export const memberList = z.object({
  decrees,
  contacts: z
    .array(z.object({ id: nodeId, name: deviceName, addresses: announcedAddresses }))
    .max(2 * MAX_MEMBERS),
});
export type MemberList = z.infer<typeof memberList>;

/** The members that the sender has a direct link to, and so could relay to. */
export const neighbours = z.array(z.string().max(64)).max(2 * MAX_MEMBERS);
