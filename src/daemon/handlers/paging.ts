import { badRequest } from '../../base/errors.js';
import { PAGED_UNIT_BYTES } from '../../protocol/limits.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';

type PagingCommand = 'PagerOpen' | 'PagerReport' | 'PageOut' | 'PageIn' | 'PageFree';

export function pagingHandlers({ pagers, activity }: HandlerDeps): Pick<Handlers, PagingCommand> {
  return {
    PagerOpen({ replicas = 1, parent_id, slots }, client) {
      const id = pagers.open(client, { copies: replicas, parentId: parent_id, slots });
      return { res: 'PagerOpened', pager_id: id, ...pagers.of(client).window?.location };
    },

    PagerReport({ pid, program, regions, mapped_bytes, resident_bytes }, client) {
      const report = { pid, program, regions, mappedBytes: mapped_bytes, residentBytes: resident_bytes };
      pagers.of(client).report = report;
      return success();
    },

    async PageOut({ page, data, slot }, client) {
      if (slot !== undefined && data) throw badRequest('Send "data" or "slot", but not both.');
      if (slot !== undefined) await pagers.of(client).writeFromSlot(page, slot);
      else if (data?.length === PAGED_UNIT_BYTES) await pagers.of(client).write(page, data);
      else throw badRequest(`A page must be ${PAGED_UNIT_BYTES} bytes long.`);
      activity.bytesIn += PAGED_UNIT_BYTES;
      return success();
    },

    async PageIn({ page, slot }, client) {
      const pager = pagers.of(client);
      const reply =
        slot === undefined
          ? { res: 'Loaded' as const, data: await pager.read(page) }
          : await pager.readIntoSlot(page, slot).then(success);
      activity.bytesOut += PAGED_UNIT_BYTES;
      return reply;
    },

    PageFree: ({ page }, client) => pagers.of(client).free(page).then(success),
  };
}
