/** Every path that the API answers. */
import type { Eventually } from '../../base/async.js';
import { badRequest, MemCloudError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { idRef, keyRef, type Ref } from '../../protocol/ref.js';
import { dashboardPath } from '../../protocol/web.js';
import type { Services } from '../handlers/handler.js';
import { invokeService, runCommand } from './commands.js';
import { Refusal } from './errors.js';
import type { Exchange } from './exchange.js';
import { PAGE_FILES, sendPageFile } from './page.js';
import { checkQuery, parsePlacement, percentDecode } from './target.js';
import type { Tickets } from './tickets.js';
import { deleteValue, getValue, putValue } from './values.js';

/** @param name What the route's pattern captured, still percent-encoded. */
type Answer = (exchange: Exchange, name: string, query: string | undefined) => Eventually<void>;

export interface Route {
  readonly path: RegExp;
  /** Whether it is answered without the token. */
  readonly isOpen?: boolean;
  readonly methods: Readonly<Record<string, Answer>>;
}

export function routesOf(services: Services, tickets: Tickets): Route[] {
  const text = (name: string): string => percentDecode(name).toString();
  const letIn: Answer = (exchange, ticket) => {
    tickets.redeem(ticket, exchange.request.socket);
    exchange.send(303, { location: dashboardPath(services.token) }, '');
  };
  const metrics: Answer = async (exchange) => (await import('./metrics.js')).sendMetrics(exchange, services);
  return [
    ...PAGE_FILES.map((file) => ({
      path: file.path,
      isOpen: true,
      methods: readable((exchange) => sendPageFile(exchange, file)),
    })),
    { path: /^\/open\/([\w-]+)$/, isOpen: true, methods: { GET: letIn } },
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

/** Throws for a path that is not known, or a method that it does not take. */
export function answerOf(route: Route | undefined, method: string, path: string): Answer {
  if (!route) {
    const known = '/api/COMMAND, /keys/KEY, /blocks, /blocks/ID, /services/NAME/invoke and /metrics';
    throw new MemCloudError('NOT_FOUND', `There is nothing at ${quote(path)}. The API has ${known}.`);
  }
  const answer = route.methods[method];
  if (answer) return answer;
  const allow = Object.keys(route.methods).join(', ');
  throw new Refusal(405, 'BAD_REQUEST', `${quote(path)} takes ${allow}, and not ${method}.`, { allow });
}

function readable(answer: Answer): Route['methods'] {
  return { GET: answer, HEAD: answer };
}

function ofValue(refIn: (name: string) => Ref): Route['methods'] {
  const on =
    (act: (exchange: Exchange, ref: Ref) => Promise<void>): Answer =>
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
