/** The URL's fragment, which delivers the token on the first load and names the view from then on. */
import { StoredSetting } from './storage.js';

export type Route =
  { view: 'pool' } | { view: 'keys'; onlyShort: boolean } | { view: 'services'; name: string | undefined };

export interface Address {
  token: string | null;
  route: Route;
}

// The token is kept for this tab only, because another program may serve pages on the port once the node stops.
const token = new StoredSetting('sessionStorage', 'memcloud-token');

/** Takes a token out of the address bar and the tab's history, if one is there. */
export function readAddress(): Address {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (given !== null) {
    token.set(given);
    history.replaceState(null, '', location.pathname);
  }
  return { token: token.get(), route: parseRoute(location.hash) };
}

function parseRoute(fragment: string): Route {
  const [view, detail] = fragment.slice(1).split('/');
  if (view === 'keys') return { view, onlyShort: detail === 'short' };
  if (view === 'services') return { view, name: detail };
  return { view: 'pool' };
}
