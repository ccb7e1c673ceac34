// The ways in which TLS could authenticate a connection without the key.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createTcpServer } from 'node:net';
import { connect, createServer } from 'node:tls';
import t from 'tap';
import { acceptTls, dialTls, newPsk } from '../../src/p2p/transport/psk-tls.js';
import { Lab, ROOT, run } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  return { host: '127.0.0.1', port: server.address().port };
}

t.test(
  'a server without the key is refused, even with a certificate that the machine trusts',
  needs({ programs: ['openssl'] }),
  async (t) => {
    const lab = Lab.of(t);
    const [key, cert] = [lab.path('key.pem'), lab.path('cert.pem')];
    const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=impostor -addext subjectAltName=IP:127.0.0.1';
    await run(['openssl', ...request.split(' '), '-keyout', key, '-out', cert]);
    const at = await listen(
      t,
      createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (socket) => socket.end()),
    );
    const script = `
    import { once } from 'node:events';
    import { connect } from 'node:tls';
    import { dialTls, newPsk } from './src/p2p/transport/psk-tls.ts';
    const at = ${JSON.stringify(at)};
    for (const dial of [() => once(connect(at), 'secureConnect'), () => dialTls(at, newPsk())])
      console.log(await dial().then(() => 'accepted', () => 'refused'));
    process.exit();`;
    const options = { cwd: ROOT, env: { NODE_EXTRA_CA_CERTS: cert } };
    const { stdout } = await run(
      [process.execPath, '--import', 'tsx', '--input-type=module', '-e', script],
      options,
    );
    t.equal(stdout, 'accepted\nrefused\n');
  },
);

t.test('a client without the key is refused, even with a session that it had before', async (t) => {
  const psk = newPsk();
  let accepted = 0;
  const accept = (raw) =>
    acceptTls(raw, (identity) => (identity === psk.identity ? psk.key : undefined)).then(
      ({ socket }) => (accepted++, socket.end('welcome')),
      () => raw.destroy(),
    );
  const at = await listen(t, createTcpServer(accept));
  const [session] = await once((await dialTls(at, psk)).resume(), 'session');
  for (const options of [
    {},
    { session },
    { maxVersion: 'TLSv1.2', ciphers: 'PSK', pskCallback: () => ({ identity: psk.identity, psk: psk.key }) },
  ])
    await t.rejects(once(connect({ ...at, ...options, rejectUnauthorized: false }), 'secureConnect'));
  t.equal(accepted, 1);
});
