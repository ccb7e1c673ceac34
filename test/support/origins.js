// Origins for the workers' cache, on loopback: an HTTP server that counts its requests, and an S3 server.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * Serves `files` until the test ends. It maps a path to its contents, which get an ETag, or to a function that
 * answers the request itself. The test may change it at any time.
 */
export async function startOrigin(t, files = {}) {
  const requests = [];
  const server = createServer((request, response) => {
    const [path] = request.url.split('?');
    requests.push({ path, url: request.url, method: request.method, headers: request.headers });
    const file = files[path];
    if (file === undefined) return response.writeHead(404).end();
    if (typeof file === 'function') return file(request, response);
    const etag = `"${createHash('sha256').update(file).digest('hex')}"`;
    if (request.headers['if-none-match'] === etag) return response.writeHead(304, { etag }).end();
    response.writeHead(200, { etag, 'content-length': Buffer.byteLength(file) }).end(file);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return {
    files,
    requests,
    url: (path = '') => `http://127.0.0.1:${server.address().port}${path}`,
    /** The requests so far for one path, or for all. */
    count: (path) => requests.filter((request) => path === undefined || request.path === path).length,
  };
}

/** Runs s3rver with one empty bucket until the test ends. `env` has the settings that reach it. */
export async function startS3(t, bucket = 'data') {
  const { default: S3rver } = await import('s3rver');
  const directory = mkdtempSync(join(tmpdir(), 'memcloud-s3-'));
  const options = { address: '127.0.0.1', port: 0, silent: true, vhostBuckets: false };
  const server = new S3rver({ ...options, directory, configureBuckets: [{ name: bucket }] });
  const endpoint = `http://127.0.0.1:${(await server.run()).port}`;
  t.teardown(async () => {
    server.httpServer.closeAllConnections();
    await server.close();
    rmSync(directory, { recursive: true, force: true });
  });
  const urlOf = (key) => `${endpoint}/${bucket}/${key.split('/').map(encodeURIComponent).join('/')}`;
  return {
    bucket,
    env: { AWS_ENDPOINT_URL: endpoint, AWS_ACCESS_KEY_ID: 'S3RVER', AWS_SECRET_ACCESS_KEY: 'S3RVER' },
    async put(key, body) {
      const response = await fetch(urlOf(key), { method: 'PUT', body });
      if (!response.ok) throw new Error(`s3rver answered ${response.status}: ${await response.text()}`);
    },
    /** A Buffer, or undefined if there is no such object. */
    async get(key) {
      const response = await fetch(urlOf(key));
      const body = Buffer.from(await response.arrayBuffer());
      return response.ok ? body : undefined;
    },
  };
}
