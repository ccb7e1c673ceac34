import type { HandlerDeps, Handlers } from './handler.js';
import { overview } from './overview.js';

const DEFAULT_BROWSED_KEYS = 100;

type DashboardCommand = 'OpenHttp' | 'Overview' | 'BrowseKeys';

export function dashboardHandlers(deps: HandlerDeps): Pick<Handlers, DashboardCommand> {
  const { pool, token } = deps;
  return {
    async OpenHttp() {
      const server = await deps.openHttp();
      return { res: 'HttpOpened', url: server.url, token, once_url: server.linkForBrowser() };
    },
    Overview: async () => ({ res: 'Overview', report: await overview(deps) }),
    async BrowseKeys({ pattern = '*', limit = DEFAULT_BROWSED_KEYS, cursor = 0 }) {
      return { res: 'KeyListing', ...(await pool.browseKeys({ pattern, limit, cursor })) };
    },
  };
}
