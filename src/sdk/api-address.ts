import { badRequest } from '../base/errors.js';
import { quote } from '../base/text.js';
import { isLoopback } from '../protocol/web.js';

export interface ApiAddress {
  /** The URL has no trailing slash. */
  readonly url: string;
  readonly token: string;
}

/**
 * Accepts a URL with no scheme, with a proxy's path prefix, or with the token as `memcli dashboard` prints it. The
 * local node's token is never used as a default, because the URL may belong to anyone.
 */
export function parseApiAddress(text: string, givenToken: string | undefined): ApiAddress {
  const url = parseUrl(text.trim());
  const inUrl = new URLSearchParams(url.hash.slice(1)).get('token') ?? '';
  const token = givenToken?.trim().replace(/^Bearer\s+/i, '') || inUrl;
  if (token === '')
    throw badRequest("The API needs the node's token, which is in $MEMCLOUD_HOME/token on its machine.");
  if (!/^[ -~]+$/.test(token))
    throw badRequest(
      'The token has a character that no header can carry. Copy it again from $MEMCLOUD_HOME/token.',
    );
  return { url: url.origin + url.pathname.replace(/\/+$/, ''), token };
}

/** The error messages omit the URL's fragment and password, which may be secret. */
function parseUrl(text: string): URL {
  const withScheme = /^[a-z]+:\/\//i.test(text) ? text : `http://${text}`;
  // `URL` would take a port alone for an IP address.
  const url = URL.canParse(withScheme) && !/^\d+$/.test(text) ? new URL(withScheme) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username + url.password + url.search !== '') {
    const shown = text.replace(/[#?].*/s, '').replace(/[^/]*@/, '');
    throw badRequest(
      `${quote(shown)} is not the URL of an API. Write it like http://127.0.0.1:7070, with no user or query.`,
    );
  }
  if (url.protocol === 'http:' && !isLoopback(url.hostname)) {
    const port = url.port || '7070';
    throw badRequest(
      `The token would reach ${url.hostname} unencrypted, and a node's API listens on loopback only.\n` +
        `Forward its port with \`ssh -L ${port}:127.0.0.1:${port} HOST\`, and use http://127.0.0.1:${port}.`,
    );
  }
  return url;
}
