/** The shapes of what devices tell each other about themselves and the member list. */
import * as z from 'zod';
import { MAX_MEMBERS, MAX_NAME_LENGTH } from '../../protocol/limits.js';
import { isAddress, MAX_ADDRESSES_PER_DEVICE } from '../transport/addresses.js';
import { isNodeId, MAX_REMOVED_DEVICES } from './identity.js';

/** Raised only for a change that an earlier version cannot work with. */
export const PEER_PROTOCOL_VERSION = 1;

export const nodeId = z.string().refine(isNodeId, 'not a node ID');
export const deviceName = z.string().min(1).max(MAX_NAME_LENGTH);
export const addressList = z
  .array(z.string().refine(isAddress, 'not an address'))
  .max(MAX_ADDRESSES_PER_DEVICE);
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

const decrees = z.array(decree).max(2 * (MAX_MEMBERS + MAX_REMOVED_DEVICES));

export const answer = z.enum(['trust', 'allow']);
export type Answer = z.infer<typeof answer>;

export const rebuff = z.enum(['denied', 'removed', 'busy', 'guest', 'two-pools', 'full', 'bad-invite']);
export type Rebuff = z.infer<typeof rebuff>;

/** All that a stranger can send or receive. The dialler sends one, and gets one back. */
export const greeting = z.object({
  version: z.literal(PEER_PROTOCOL_VERSION),
  name: deviceName,
  boot,
  port,
  /** The receiver is on the sender's member list. */
  knows: z.boolean(),
  /** The sender's user has consented to the receiver. */
  answer: answer.optional(),
  /** The sender found the receiver by mDNS. */
  discovering: z.boolean().optional(),
  invite: z.string().max(200).optional(),
  rebuff: rebuff.optional(),
  /** The rest of the sender's pool. */
  brings: z.array(z.object({ id: nodeId, name: deviceName, guest: z.boolean() })).max(2 * MAX_MEMBERS),
  decrees,
});
export type Greeting = z.infer<typeof greeting>;

/** Opens a link, and accepts one. */
export const introduction = z.object({
  name: deviceName,
  boot,
  port,
  limitBytes: z.int().min(1),
  addresses: addressList,
  /** The sender has a relayed link to the receiver, and would go on with it over this connection. */
  moving: z.boolean().optional(),
});
export type Introduction = z.infer<typeof introduction>;

/** Sent over a link when it opens, and when the member list changes. */
export const memberList = z.object({
  decrees,
  contacts: z.array(z.object({ id: nodeId, name: deviceName, addresses: addressList })).max(2 * MAX_MEMBERS),
});
export type MemberList = z.infer<typeof memberList>;

/** The members that the sender has a direct link to, and so could relay to. */
export const neighbours = z.array(z.string().max(64)).max(2 * MAX_MEMBERS);
