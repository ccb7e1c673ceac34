import type { Handlers, Services } from './handler.js';
import { overview } from './overview.js';

const DEFAULT_BROWSED_KEYS = 100;

type Commands = 'OpenHttp' | 'Overview' | 'BrowseKeys';

export function dashboardHandlers(services: Services): Pick<Handlers, Commands> {
  const { pool, token } = services;
  return {
    async OpenHttp() {
      const server = await services.openHttp();
      return { res: 'HttpOpened', url: server.url, token, once_url: server.linkForBrowser() };
    },
    Overview: async () => ({ res: 'Overview', report: await overview(services) }),
    async BrowseKeys({ pattern = '*', limit = DEFAULT_BROWSED_KEYS, cursor = 0 }) {
      return { res: 'KeyListing', ...(await pool.browseKeys({ pattern, limit, cursor })) };
    },
  };
}
