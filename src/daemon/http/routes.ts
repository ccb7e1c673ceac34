/** Every path that the API answers. */
import type { Eventually } from '../../base/async.js';
import { badRequest, notFound } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { idRef, keyRef, type Ref } from '../../protocol/ref.js';
import { dashboardPath } from '../../protocol/web.js';
import type { HandlerDeps } from '../handlers/handler.js';
import { invokeService, runCommand } from './commands.js';
import { HttpError } from './errors.js';
import type { HttpExchange } from './exchange.js';
import { PAGE_FILES, sendPageFile } from './page.js';
import { checkQuery, parsePlacement, percentDecode } from './target.js';
import type { Tickets } from './tickets.js';
import { deleteValue, getValue, putValue } from './values.js';

/** @param name What the route's pattern captured, still percent-encoded. */
type RouteHandler = (exchange: HttpExchange, name: string, query: string | undefined) => Eventually<void>;

export interface HttpRoute {
  readonly path: RegExp;
  readonly needsNoAuth?: boolean;
  readonly methods: Readonly<Record<string, RouteHandler>>;
}

export function routesOf(deps: HandlerDeps, tickets: Tickets): HttpRoute[] {
  const text = (name: string): string => percentDecode(name).toString();
  const redeemTicket: RouteHandler = (exchange, ticket) => {
    tickets.redeem(ticket, exchange.request.socket);
    exchange.send(303, { location: dashboardPath(deps.token) }, '');
  };
  const metrics: RouteHandler = async (exchange) =>
    (await import('./metrics.js')).sendMetrics(exchange, deps);
  return [
    ...PAGE_FILES.map((file): HttpRoute => ({
      path: file.path,
      needsNoAuth: true,
      methods: readable((exchange) => sendPageFile(exchange, file)),
    })),
    { path: /^\/open\/([\w-]+)$/, needsNoAuth: true, methods: { GET: redeemTicket } },
    { path: /^\/api\/([^/]+)$/, methods: { POST: (exchange, name) => runCommand(exchange, text(name)) } },
    {
      path: /^\/services\/([^/]+)\/invoke$/,
      methods: { POST: (exchange, name) => invokeService(exchange, text(name)) },
    },
    { path: /^\/metrics$/, methods: readable(metrics) },
    {
      path: /^\/keys\/(.*)$/s,
      methods: {
        ...ofValue(keyIn),
        PUT: (exchange, name, query) => putValue(exchange, keyIn(name), parsePlacement(query)),
      },
    },
    {
      path: /^\/blocks$/,
      methods: { POST: (exchange, _, query) => putValue(exchange, undefined, parsePlacement(query)) },
    },
    { path: /^\/blocks\/([^/]+)$/, methods: ofValue(idRef) },
  ];
}

/** Throws for an unknown path, or for a method that the route does not support. */
export function handlerOf(route: HttpRoute | undefined, method: string, path: string): RouteHandler {
  if (!route) {
    const known = '/api/COMMAND, /keys/KEY, /blocks, /blocks/ID, /services/NAME/invoke and /metrics';
    throw notFound(`There is nothing at ${quote(path)}. The API has ${known}.`);
  }
  const handler = route.methods[method];
  if (handler) return handler;
  const allow = Object.keys(route.methods).join(', ');
  throw new HttpError(405, 'BAD_REQUEST', `${quote(path)} takes ${allow}, and not ${method}.`, { allow });
}

function readable(handler: RouteHandler): HttpRoute['methods'] {
  return { GET: handler, HEAD: handler };
}

function ofValue(refIn: (name: string) => Ref): HttpRoute['methods'] {
  const on =
    (act: (exchange: HttpExchange, ref: Ref) => Promise<void>): RouteHandler =>
    (exchange, name, query) => {
      checkQuery(query);
      return act(exchange, refIn(name));
    };
  return { ...readable(on(getValue)), DELETE: on(deleteValue) };
}

/** An empty key is most often a shell variable that was not set. */
function keyIn(name: string): Ref {
  if (name === '')
    throw badRequest(
      'The key is missing. Write it after /keys/, or list the keys with POST /api/BrowseKeys.',
    );
  return keyRef(percentDecode(name));
}
