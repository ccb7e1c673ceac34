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
const MAX_RELEASE_LENGTH = 64;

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
/** The boot ID is random at each start, which distinguishes a restart from a lost connection. */
const boot = z.string().max(32);

/**
 * A signed statement of one device's status. Of two records for a device, the higher serial number wins. On the wire
 * and in the trust file, a record is called a `decree`.
 */
export const membershipRecord = z.object({
  subject: nodeId,
  name: deviceName,
  status: z.enum(['member', 'disconnected', 'removed', 'guest', 'guest-ended']),
  serial: z.int().min(0),
  issuer: nodeId,
  /** In a guest's pass, the boot IDs of the host and of the guest for which it is valid. */
  boots: z.tuple([boot, boot]).optional(),
  signature: z.string().max(100),
});
export type MembershipRecord = z.infer<typeof membershipRecord>;

const knownStatus = membershipRecord.pick({ status: true });
const hasKnownStatus = (item: unknown): boolean => knownStatus.safeParse(item).success;
const membershipRecords = knownItems(
  z.array(membershipRecord).max(2 * (MAX_MEMBERS + MAX_REMOVED_DEVICES)),
  hasKnownStatus,
);

export const answer = z.enum(['trust', 'allow']);
export type ConsentAnswer = z.infer<typeof answer>;

export const rejectionReason = z.enum([
  'denied',
  'removed',
  'busy',
  'guest',
  'two-pools',
  'full',
  'bad-invite',
  'other',
]);
export type RejectionReason = z.infer<typeof rejectionReason>;

/** The part of a hello message that every version can read. Without `minVersion`, the sender accepts any version. */
export const versions = z.object({ version: z.int(), minVersion: z.int().optional() });

/** The handshake's only message, and all that a stranger can exchange. The dialler sends one and gets one back. */
const hello = versions.extend({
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
  rebuff: rejectionReason.optional().catch('other'),
  /** The other members of the sender's pool. */
  brings: z.array(z.object({ id: nodeId, name: deviceName, guest: z.boolean() })).max(2 * MAX_MEMBERS),
  decrees: membershipRecords,
});
export type Hello = z.infer<typeof hello>;

/** Returns undefined for a message of a version that this release cannot work with, and throws for a malformed one. */
export function parseHello(message: unknown): Hello | undefined {
  const { version, minVersion = 0 } = versions.parse(message);
  if (version < MIN_PEER_PROTOCOL_VERSION || minVersion > PEER_PROTOCOL_VERSION) return undefined;
  return version === PEER_PROTOCOL_VERSION ? hello.parse(message) : hello.safeParse(message).data;
}

/** The first message each way on a link's streams. */
export const linkHello = z.object({
  name: deviceName,
  boot,
  port,
  limitBytes: z.int().min(1),
  addresses: announcedAddresses,
  /** See ../rpc/capabilities.ts. The first release leaves this out. */
  capabilities: z.array(z.string()).max(MAX_CAPABILITIES).optional(),
  /** The sender's release, which is only shown to users. The first release leaves this out. */
  release: z.string().min(1).max(MAX_RELEASE_LENGTH).optional().catch(undefined),
  /** The sender has a relayed link to the receiver, and wants to move it to this connection. */
  moving: z.boolean().optional(),
});
export type LinkHello = z.infer<typeof linkHello>;

/** Sent over a link when it opens, and when the member list changes. */
export const memberListMessage = z.object({
  decrees: membershipRecords,
  contacts: z
    .array(z.object({ id: nodeId, name: deviceName, addresses: announcedAddresses }))
    .max(2 * MAX_MEMBERS),
  /** The sender is about to close the link on purpose. The first release leaves this out. */
  closing: z.boolean().optional(),
});
export type MemberListMessage = z.infer<typeof memberListMessage>;

/** The members that the sender has a direct link to, and so could relay to. */
export const neighbours = z.array(z.string().max(64)).max(2 * MAX_MEMBERS);
