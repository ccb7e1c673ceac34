import { badRequest } from '../../base/errors.js';
import { PAGED_UNIT_BYTES } from '../../protocol/limits.js';
import { type HandlerDeps, type Handlers, success } from './handler.js';

type PagingCommand = 'PagerOpen' | 'PagerReport' | 'PageOut' | 'PageIn' | 'PageFree';

export function pagingHandlers({ pagers, activity }: HandlerDeps): Pick<Handlers, PagingCommand> {
  return {
    PagerOpen: ({ replicas = 1, parent_id }, client) => ({
      res: 'PagerOpened',
      pager_id: pagers.open(client, replicas, parent_id),
    }),

    PagerReport({ pid, program, regions, mapped_bytes, resident_bytes }, client) {
      const report = { pid, program, regions, mappedBytes: mapped_bytes, residentBytes: resident_bytes };
      pagers.of(client).report = report;
      return success();
    },

    async PageOut({ page, data }, client) {
      if (data.length !== PAGED_UNIT_BYTES)
        throw badRequest(`A page must be ${PAGED_UNIT_BYTES} bytes long.`);
      await pagers.of(client).write(page, data);
      activity.bytesIn += data.length;
      return success();
    },

    async PageIn({ page }, client) {
      const data = await pagers.of(client).read(page);
      activity.bytesOut += data.length;
      return { res: 'Loaded', data };
    },

    PageFree: ({ page }, client) => pagers.of(client).free(page).then(success),
  };
}
