/** The HTTP API's listener. Nothing in this folder is loaded until a node is asked to open it. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { MINUTE } from '../../base/units.js';
import { HTTP_KEEP_ALIVE_MS, MAX_KEY_BYTES } from '../../protocol/limits.js';
import { checkCaller } from '../../protocol/web.js';
import { reportable, type SharedState } from '../clients/connection.js';
import { AUTH_TIMEOUT_MS, MAX_CLIENTS, MAX_REQUESTS_IN_FLIGHT } from '../clients/limits.js';
import { listenOnLoopback } from '../clients/loopback.js';
import type { HandlerDeps, Handlers } from '../handlers/handler.js';
import { HttpExchange } from './exchange.js';
import { checkEncoding, checkToken } from './guard.js';
import { handlerOf, type HttpRoute, routesOf } from './routes.js';
import { splitTarget } from './target.js';
import { Tickets } from './tickets.js';

/** The most bytes of a request line and its headers. The longest key fits, with every byte percent-encoded. */
const MAX_HTTP_HEAD_BYTES = 4 * MAX_KEY_BYTES;
/** How long a client may stall while it sends a body or takes a reply. */
const HTTP_STALL_TIMEOUT_MS = 1 * MINUTE;

export class HttpServer {
  port = 0;
  private readonly server: Server;
  private readonly tickets = new Tickets();
  private readonly routes: readonly HttpRoute[];
  /** For each connection, the number of pipelined requests that wait for earlier replies. */
  private readonly pipelined = new WeakMap<Socket, number>();

  constructor(
    deps: HandlerDeps,
    private readonly shared: SharedState,
    private readonly handlers: Handlers,
  ) {
    this.routes = routesOf(deps, this.tickets);
    const accept = (request: IncomingMessage, response: ServerResponse): void =>
      void this.accept(request, response);
    this.server = createServer({
      maxHeaderSize: MAX_HTTP_HEAD_BYTES,
      headersTimeout: AUTH_TIMEOUT_MS,
      connectionsCheckingInterval: AUTH_TIMEOUT_MS,
      keepAliveTimeout: HTTP_KEEP_ALIVE_MS,
      requestTimeout: 0, // An upload may take any time, provided that it does not stall.
    });
    this.server.on('request', accept).on('checkContinue', accept).setTimeout(HTTP_STALL_TIMEOUT_MS);
    this.server.maxConnections = MAX_CLIENTS;
  }

  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  async listen(port: number): Promise<void> {
    this.port = await listenOnLoopback(this.server, port, '--http-port');
    this.server.on('error', (error) => this.shared.log.warn(`An HTTP client was lost: ${error.message}`));
  }

  /** Returns a one-time link to the dashboard, which is safe to put on a command line. See `Tickets`. */
  linkForBrowser(): string {
    return `${this.url}/open/${this.tickets.issue()}`;
  }

  close(): void {
    this.server.close();
  }

  private async accept(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (!response.socket) await this.waitInLine(request.socket, response);
    const exchange = new HttpExchange(request, response, this.shared, this.handlers);
    try {
      await this.answer(exchange);
    } catch (error) {
      if (!request.socket.destroyed) exchange.fail(reportable(error, this.shared.log));
    }
  }

  /** Node emits pipelined requests all at once. Waiting for the socket makes them take effect in the order sent. */
  private async waitInLine(socket: Socket, response: ServerResponse): Promise<void> {
    const count = (change: number): number => {
      const waiting = (this.pipelined.get(socket) ?? 0) + change;
      this.pipelined.set(socket, waiting);
      return waiting;
    };
    if (count(1) > MAX_REQUESTS_IN_FLIGHT) socket.destroy();
    await once(response, 'socket');
    count(-1);
  }

  private async answer(exchange: HttpExchange): Promise<void> {
    const { method = '', url = '' } = exchange.request;
    const { path, query } = splitTarget(url);
    const route = this.routes.find((one) => one.path.test(path));
    checkCaller(exchange.request, true);
    if (!route?.needsNoAuth) await checkToken(exchange);
    checkEncoding(exchange);
    await handlerOf(route, method, path)(exchange, route?.path.exec(path)?.[1] ?? '', query);
  }
}
