// Clients of a node's HTTP API that send paths and headers exactly as given, which `fetch` does not.
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { until } from '../../support/nodes.js';

export class Api {
  static async of(node) {
    const { apiUrl, token } = await node.admin.openHttp();
    return Object.assign(new Api(), { url: apiUrl, port: Number(new URL(apiUrl).port), token });
  }

  /** Starts a request, and leaves its body to the caller. A header that is undefined is left out. */
  start(method, path, headers = {}) {
    const all = Object.entries({ authorization: `Bearer ${this.token}`, ...headers });
    const given = Object.fromEntries(all.filter(([, value]) => value !== undefined));
    return request({ host: '127.0.0.1', port: this.port, method, path, headers: given, agent: false });
  }

  send(method, path, { body, headers } = {}) {
    return replyTo(this.start(method, path, headers).end(body));
  }

  async call(command, fields) {
    return (await this.send('POST', `/api/${command}`, { body: JSON.stringify(fields) })).json;
  }

  async overview() {
    return (await this.call('Overview')).report;
  }

  untilOverview(what, check) {
    return until(what, async () => {
      const report = await this.overview();
      return check(report) && report;
    });
  }

  /** A request as it goes on the wire. */
  text(method, path, body = '') {
    const head = `Host: localhost\r\nAuthorization: Bearer ${this.token}\r\nContent-Length: ${body.length}`;
    return `${method} ${path} HTTP/1.1\r\n${head}\r\n\r\n${body}`;
  }

  socket() {
    return connect(this.port, '127.0.0.1').on('error', () => {});
  }
}

export async function replyTo(sent) {
  const [response] = await once(
    sent.on('error', () => {}),
    'response',
  );
  const bytes = await buffer(response);
  const { statusCode: status, headers } = response;
  const isJson = headers['content-type'] === 'application/json' && bytes.length > 0;
  return { status, headers, bytes, text: bytes.toString(), json: isJson ? JSON.parse(bytes) : undefined };
}

/** What `t.match` should find in an error reply. */
export const httpError = (status, code, msg = /./) => ({ status, json: { res: 'Error', code, msg } });
