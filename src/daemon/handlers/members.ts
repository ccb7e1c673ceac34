import { MINUTE } from '../../base/units.js';
import { publicKeyHex } from '../../p2p/membership/identity.js';
import { requireFullMember } from '../../p2p/pairing.js';
import type { WirePeer } from '../../protocol/replies.js';
import type { DrainState } from '../../protocol/reports.js';
import { checkedDrainStep, drainOrThrow, untilDrained } from './draining.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';

const DEFAULT_INVITE_TTL_MS = 10 * MINUTE;

type MemberCommand =
  | 'ListPeers'
  | 'Connect'
  | 'PollConnection'
  | 'CancelConnection'
  | 'Invite'
  | 'Join'
  | 'Leave'
  | 'Drain'
  | 'Disconnect'
  | 'UpdatePeerQuota'
  | 'TrustList'
  | 'TrustRemove'
  | 'ConsentList'
  | 'ConsentApprove'
  | 'ConsentDeny';

const seconds = (ms: number): number => Math.floor(ms / 1000);

export function memberHandlers(deps: HandlerDeps): Pick<Handlers, MemberCommand> {
  const { pool, mesh, pairing, administration } = deps;
  const { membership } = mesh;

  /** A member cannot block its own removal: if it is unreachable or does not drain, the drain counts as done. */
  const drainOf = async (peer: string): Promise<DrainState> => {
    requireFullMember(mesh, 'remove a member');
    const { id } = administration.resolve(peer);
    const nothing = { isDone: true, heirs: 0, movingBytes: 0, leftBytes: 0, placedBytes: 0 };
    return id === mesh.self.id ? nothing : pool.drainOf(id).catch(() => nothing);
  };

  return {
    async ListPeers() {
      for (const link of mesh.links.all()) link.ping();
      const usages = await pool.usages();
      const peers = membership.members().map((id): WirePeer => {
        const [contact, link, usage] = [membership.contactOf(id), mesh.links.get(id), usages.get(id)];
        return {
          id,
          name: membership.nameOf(id),
          addr: contact.addresses[0] ?? '',
          total_memory: usage?.limitBytes ?? contact.limitBytes,
          used_memory: usage?.usedBytes ?? 0,
          quota: usage?.allowedBytes ?? 0,
          allowed_quota: Math.min(mesh.self.limitBytes, membership.allowanceOf(id)),
          state: link ? 'connected' : 'unreachable',
          guest: membership.isGuest(id),
          rtt_ms: link?.rttMs === undefined ? null : Number(link.rttMs.toFixed(2)),
          via: mesh.relayTo(id) ?? null,
          link: link?.route ?? null,
          version: link?.release ?? null,
          problem: mesh.redialer.problemWith(id) ?? null,
        };
      });
      return { res: 'PeerList', peers: peers.sort((a, b) => a.name.localeCompare(b.name, 'en')) };
    },

    Connect: ({ addr, quota }) => ({ res: 'ConnectionStatus', ...pairing.connect(addr, quota) }),
    PollConnection: ({ addr }) => ({ res: 'ConnectionStatus', ...pairing.poll(addr) }),
    Join: async ({ token, quota }) => ({ res: 'ConnectionStatus', ...(await pairing.join(token, quota)) }),

    CancelConnection({ addr }) {
      pairing.cancel(addr);
      return success();
    },

    Invite({ uses = 1, ttl_ms = DEFAULT_INVITE_TTL_MS }) {
      return { res: 'Invitation', token: pairing.invite(uses, ttl_ms), uses, ttl_ms };
    },

    async Leave({ no_drain }) {
      await (no_drain ? deps.pagers.discardPages() : drainOrThrow(deps, 'leave'));
      await administration.leave();
      return success();
    },

    async TrustRemove({ key_or_name, no_drain }) {
      if (!no_drain) await untilDrained(() => drainOf(key_or_name));
      await administration.remove(key_or_name);
      return success();
    },

    Drain: async ({ peer_id }) => ({
      res: 'Draining',
      report: peer_id === undefined ? await checkedDrainStep(deps) : await drainOf(peer_id),
    }),

    Disconnect: ({ peer_id }) => administration.disconnect(peer_id).then(success),

    UpdatePeerQuota({ peer_id, quota }) {
      administration.setAllowance(peer_id, quota);
      pool.limitsChanged();
      return success();
    },

    TrustList() {
      const items = administration
        .trusted()
        .map(({ id, name, disconnected, firstSeen, lastApproved }) => ({
          public_key: publicKeyHex(id),
          name,
          first_seen: seconds(firstSeen),
          last_approved: seconds(lastApproved),
          id,
          disconnected,
        }));
      return { res: 'TrustedList', items };
    },

    ConsentList() {
      const items = pairing
        .requests()
        .map(({ id, name, address, createdAt, code, brings, warning }) => ({
          session_id: id,
          peer_pubkey: publicKeyHex(id),
          peer_name: name,
          quota: mesh.self.limitBytes,
          created_at: seconds(createdAt),
          code,
          addr: address,
          brings,
          warning,
        }));
      return { res: 'ConsentList', items };
    },

    ConsentApprove: async ({ session_id, trust_always }) => ({
      res: 'Success',
      report: await pairing.approve(session_id, trust_always ? 'trust' : 'allow'),
    }),

    ConsentDeny: ({ session_id }) => ({ res: 'Success', report: pairing.deny(session_id) }),
  };
}
