import { createHmac } from 'node:crypto';
import t from 'tap';
import { sign } from '../../src/cache/origins/s3.js';
import { s3Source } from '../../src/cache/origins/source.js';
import { digest, failureOf } from '../support/local.js';
import { MiB, until } from '../support/nodes.js';
import { startOrigin, startS3 } from '../support/origins.js';
import { answering, Lan, openCaches, settings, stalling } from './support.js';

const keys = (name) => ({ AWS_ACCESS_KEY_ID: `${name}-key`, AWS_SECRET_ACCESS_KEY: `${name}-secret` });

/** s3rver accepts any Signature Version 4, so this works one out from what arrived, as S3 does. */
function isSignedWith(secret, { method, url, headers }) {
  const [, scope, names, signature] = /Credential=[^/]+\/(.+), SignedHeaders=(.+), Signature=(.+)/.exec(
    headers.authorization,
  );
  const lines = names.split(';').map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, url, '', lines.join(''), names, headers['x-amz-content-sha256']].join('\n');
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, digest(canonical)].join('\n');
  const hmac = (key, data) => createHmac('sha256', key).update(data).digest();
  return [...scope.split('/'), text].reduce(hmac, `AWS4${secret}`).toString('hex') === signature;
}

t.test('objects are read from and written to an S3 server', async (t) => {
  const s3 = await startS3(t);
  const caches = openCaches(t);
  const who = settings(MiB, s3.env);
  for (const key of [
    'plain.csv',
    'a b/Ünï 数据.csv',
    'a+b',
    '100%',
    'a%20b',
    'what?x=1',
    'a#b',
    "it's (1)*!",
    'a..b',
  ]) {
    await s3.put(key, digest(key));
    t.equal(await caches.text(`s3://data/${key}`, who), digest(key), key);
    await caches.upload(who, `s3://data/${key}`, new TextEncoder().encode('[uploaded]').subarray(1, -1));
    t.equal(String(await s3.get(key)), 'uploaded');
    t.equal(await caches.text(`s3://data/${key}`, who), 'uploaded');
  }

  const { originFetches } = caches.usage('reports');
  t.equal(await caches.refreshed('s3://data/plain.csv', who), 'uploaded');
  t.equal(caches.usage('reports').originFetches, originFetches, 'an unchanged object is not sent again');

  t.match(await failureOf(caches.text('s3://data/absent', who)), { code: 'NOT_FOUND', message: /NoSuchKey/ });
  const toNowhere = caches.upload(who, 's3://absent/a', Buffer.alloc(0));
  t.match(await failureOf(toNowhere), { code: 'NOT_FOUND', message: /NoSuchBucket/ });
  const stranger = settings(MiB, { ...s3.env, ...keys('stranger') });
  t.match(await failureOf(caches.text('s3://data/b', stranger)), {
    code: 'UNAUTHORIZED',
    message: /InvalidAccessKeyId/,
  });
  t.match(await failureOf(caches.upload(who, s3.env.AWS_ENDPOINT_URL, Buffer.alloc(0))), {
    code: 'BAD_REQUEST',
  });
});

t.test("the signature is that of AWS's published example of a PUT", async (t) => {
  const request = {
    method: 'PUT',
    origin: 'https://examplebucket.s3.amazonaws.com',
    path: '/test%24file.text',
    region: 'us-east-1',
    body: Buffer.from('Welcome to Amazon S3.'),
    headers: { date: 'Fri, 24 May 2013 00:00:00 GMT', 'x-amz-storage-class': 'REDUCED_REDUNDANCY' },
  };
  const example = {
    accessKeyId: 'AKIAIOSFODNN7EXAMPLE',
    secretAccessKey: 'wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY',
  };
  const { Authorization } = await sign(request, example);
  t.match(Authorization, /Signature=98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd$/);
});

t.test('a key is sent letter for letter, and signed as it is sent', async (t) => {
  const paths = {
    'a/../b/./c': 'a/../b/./c',
    '/a//b/': '/a//b/',
    'é +%2F?#': '%C3%A9%20%2B%252F%3F%23',
    "!'()*~\r\n": '%21%27%28%29%2A~%0D%0A',
  };
  const origin = await startOrigin(t);
  const caches = openCaches(t);
  const who = settings(MiB, { AWS_ENDPOINT_URL: origin.url('/s3/'), ...keys('own') });
  for (const [key, path] of Object.entries(paths)) {
    origin.files[`/s3/data/${path}`] = 'found';
    t.equal(await caches.text(`s3://data/${key}`, who), 'found', path);
    await caches.upload(who, `s3://data/${key}`, Buffer.from('é'));
  }
  t.same(
    origin.requests.map((request) => isSignedWith('own-secret', request)),
    Array(8).fill(true),
  );
  t.equal(origin.requests.at(-1).headers['x-amz-content-sha256'], digest('é'));
});

t.test("a service's settings come before the node's, and credentials are never mixed", async (t) => {
  const origin = await startOrigin(t, { '/data/a': 'a', '/own/data/a': 'a' });
  const env = {
    AWS_ENDPOINT_URL_S3: origin.url(),
    AWS_REGION: 'eu-west-1',
    AWS_SESSION_TOKEN: 'node-token',
    ...keys('node'),
  };
  const requestWith = async (own, nodes = env) => {
    await openCaches(t, { env: nodes }).text('s3://data/a', settings(MiB, own));
    return origin.requests.at(-1);
  };

  const inherited = await requestWith({ AWS_REGION: '' });
  t.match(inherited.headers, {
    authorization: /node-key\/\d+\/eu-west-1/,
    'x-amz-security-token': 'node-token',
  });
  t.ok(isSignedWith('node-secret', inherited));

  const own = await requestWith({
    AWS_ENDPOINT_URL: origin.url('/own'),
    AWS_DEFAULT_REGION: 'us-west-2',
    ...keys('own'),
  });
  t.match(own, { path: '/own/data/a', headers: { authorization: /own-key\/\d+\/us-west-2/ } });
  t.ok(isSignedWith('own-secret', own));
  t.equal(own.headers['x-amz-security-token'], undefined);

  t.equal((await requestWith({}, { AWS_ENDPOINT_URL: origin.url() })).headers.authorization, undefined);
  t.match(await failureOf(requestWith({ AWS_ACCESS_KEY_ID: 'k' })), {
    message: /AWS_SECRET_ACCESS_KEY is missing/,
  });
  t.match(await failureOf(requestWith({ AWS_REGION: 'a/b' })), { message: /not a region/ });
  t.match(await failureOf(requestWith({ AWS_ENDPOINT_URL: 'localhost:9000' })), {
    message: /not an HTTP URL/,
  });
});

t.test("with no endpoint, an object's address is at Amazon", async (t) => {
  const addressOf = (url, AWS_REGION) => {
    const { remote } = s3Source(url, [{ AWS_REGION }]);
    return remote.origin + remote.path;
  };
  t.equal(addressOf('s3://data/a'), 'https://data.s3.us-east-1.amazonaws.com/a');
  t.equal(addressOf('s3://my.data/a', 'eu-west-1'), 'https://s3.eu-west-1.amazonaws.com/my.data/a');
  t.equal(addressOf('s3://data/a', 'cn-north-1'), 'https://data.s3.cn-north-1.amazonaws.com.cn/a');
  const localities = [{}, { AWS_ENDPOINT_URL: 'http://localhost:9000' }].map(
    (env) => s3Source('s3://data/a', [env]).isLocal,
  );
  t.same(localities, [false, true]);
});

t.test("a request follows its bucket's region, and takes no credentials to another origin", async (t) => {
  const elsewhere = await startOrigin(t, { '/a': 'moved' });
  const origin = await startOrigin(t, {
    '/data/a': (request, response) =>
      request.headers.authorization.includes('/eu-north-1/')
        ? response.writeHead(307, { location: elsewhere.url('/a') }).end()
        : response.writeHead(301, { 'x-amz-bucket-region': 'eu-north-1' }).end(),
  });
  const env = { AWS_ENDPOINT_URL: origin.url(), AWS_SESSION_TOKEN: 'token', ...keys('own') };
  t.equal(await openCaches(t).text('s3://data/a', settings(MiB, env)), 'moved');
  t.same(
    Object.keys(elsewhere.requests[0].headers).filter((name) => /^(authorization|x-amz)/.test(name)),
    [],
  );
});

t.test("an upload drops the peers' copies, also one that is still on its way", async (t) => {
  const origin = await startOrigin(t, { '/data/a': 'older' });
  const who = settings(MiB, { AWS_ENDPOINT_URL: origin.url() });
  const lan = new Lan(t);
  const [a, b] = [lan.add('a'), lan.add('b')];
  const upload = async (text) => {
    origin.files['/data/a'] = answering(200);
    await a.upload(who, 's3://data/a', Buffer.from(text));
    origin.files['/data/a'] = text;
  };
  await b.text('s3://data/a', who);
  await upload('newer');
  t.equal(b.usage('reports').entries, 0);

  const slow = (origin.files['/data/a'] = stalling('newer'));
  const early = b.text('s3://data/a', who);
  await until('it is under way', () => b.files().length === 1);
  await upload('newest');
  t.equal(await b.text('s3://data/a', who), 'newest');
  slow.finish();
  t.equal(await early, 'newer');
  t.equal(await b.text('s3://data/a', who), 'newest');
  t.equal(b.files().length, 1);
});
