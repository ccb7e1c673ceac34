/** The dashboard's files. They hold no secret, so they are served without the token. */
import { readShipped } from '../../platform/shipped.js';
import type { HttpExchange } from './exchange.js';

export const PAGE_FILES = [
  { path: /^\/$/, name: 'index.html', type: 'text/html; charset=utf-8' },
  { path: /^\/app\.js$/, name: 'app.js', type: 'text/javascript; charset=utf-8' },
  { path: /^\/app\.css$/, name: 'app.css', type: 'text/css; charset=utf-8' },
  { path: /^\/icon\.svg$/, name: 'icon.svg', type: 'image/svg+xml' },
];

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

export function sendPageFile(exchange: HttpExchange, { name, type }: (typeof PAGE_FILES)[number]): void {
  const headers = {
    'content-type': type,
    'content-security-policy': POLICY,
    'cross-origin-opener-policy': 'same-origin',
  };
  exchange.send(200, headers, readShipped(`dashboard/${name}`));
}
