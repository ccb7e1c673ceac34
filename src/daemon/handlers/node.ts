import { MemCloudError } from '../../base/errors.js';
import { PAGED_UNIT_BYTES } from '../../protocol/limits.js';
import { isToken } from '../clients/token.js';
import { drainOrThrow } from './draining.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';

type NodeCommand = 'Auth' | 'Stat' | 'Stats' | 'NodeInfo' | 'Holdings' | 'Diagnose' | 'Shutdown';

export function nodeHandlers(deps: HandlerDeps): Pick<Handlers, NodeCommand> {
  const { store, pool, mesh, administration, pagers } = deps;
  const { ledger, entries, parts, lru } = store;
  return {
    Auth({ token }, client) {
      if (!isToken(token, deps.token)) {
        throw new MemCloudError(
          'UNAUTHORIZED',
          "That is not this node's token, which is in $MEMCLOUD_HOME/token.",
        );
      }
      client.isAuthorized = true;
      return success();
    },

    Stat: () => ({
      res: 'Status',
      blocks: entries.table.count - entries.table.tombstoneCount,
      peers: mesh.peers().length,
      memory_usage: ledger.usedBytes,
      vm_regions: pagers.processes().reduce((sum, { regions }) => sum + regions, 0),
      vm_pages_mapped: pagers.pageCount,
      vm_memory_in_use: pagers.pageCount * PAGED_UNIT_BYTES,
    }),

    async Stats() {
      const usages = [...(await pool.usages()).values()];
      const total = (field: 'usedBytes' | 'limitBytes'): number =>
        usages.reduce((sum, usage) => sum + usage[field], 0);
      const report = {
        keys: entries.table.keyedCount,
        blocks: entries.table.count - entries.table.keyedCount - entries.table.tombstoneCount,
        usedBytes: ledger.usedBytes,
        limitBytes: ledger.limitBytes,
        underPressure: ledger.isUnderPressure,
        pinnedBytes: ledger.bytes.pinned,
        spareBytes: ledger.bytes.spare,
        cacheBytes: ledger.bytes.cache,
        chunks: parts.chunkCount,
        tombstones: entries.table.tombstoneCount,
        evictions: lru.evictions.cache,
        expirations: entries.expirations,
        underReplicated: pool.underReplicated,
        catchingUp: pool.catchingUp,
        peers: mesh.peers().length,
        rssBytes: process.memoryUsage.rss(),
        pool: { usedBytes: total('usedBytes'), limitBytes: total('limitBytes') },
        paging: pagers.processes(),
      };
      return { res: 'Stats', report };
    },

    async Holdings({ peer_id }) {
      const { id, name } = peer_id === undefined ? mesh.self : administration.resolve(peer_id);
      const usage = (await pool.usages()).get(id);
      const { keys = 0, blocks = 0, usedBytes = 0 } = usage ?? {};
      return { res: 'Holdings', report: { name, inReach: usage !== undefined, keys, blocks, usedBytes } };
    },

    NodeInfo: () => ({ res: 'NodeInfo', report: deps.info() }),
    Diagnose: () => ({ res: 'Diagnosis', report: administration.absences() }),

    async Shutdown({ no_drain }) {
      if (!no_drain) await drainOrThrow(deps, 'node stop');
      deps.stopRequested.resolve();
      return success();
    },
  };
}
