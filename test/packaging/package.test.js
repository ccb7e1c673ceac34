// The package as `npm pack` makes it, in a project that has none of its dependencies.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Lab, ROOT, run } from '../support/nodes.js';

const lab = Lab.of(t);
const node = lab.node('packed');
const project = lab.path('project');
const installed = join(project, 'node_modules/memcloud');
const inProject = (...command) => run(command, { cwd: project, env: node.env });

t.before(async () => {
  mkdirSync(installed, { recursive: true });
  const packed = await inProject('npm', 'pack', '--silent', '--offline', '--ignore-scripts', ROOT);
  await inProject('tar', 'xzf', packed.stdout.trim(), '-C', installed, '--strip-components=1');
  symlinkSync(join(ROOT, 'node_modules/@types'), join(project, 'node_modules/@types'));
});

t.test('memcli starts a node through a link, as npm installs it', async (t) => {
  symlinkSync(join(installed, 'bin/memcli'), join(project, 'memcli'));
  t.match(await inProject('./memcli', 'node', 'start', '--port', '0', '-m', '8mb'), {
    code: 0,
    stdout: 'is running',
  });
});

t.test('the SDK loads by import and by require', async (t) => {
  const use = `const cloud = new MemCloud();
    cloud.set('k', 'v').then(() => cloud.get('k')).then((value) => console.log(String(value), MemCloudError.name));`;
  writeFileSync(join(project, 'use.mjs'), `import { MemCloud, MemCloudError } from 'memcloud'; ${use}`);
  writeFileSync(join(project, 'use.cjs'), `const { MemCloud, MemCloudError } = require('memcloud'); ${use}`);
  for (const file of ['use.mjs', 'use.cjs']) {
    t.hasStrict(await inProject(process.execPath, file), { stdout: 'v MemCloudError\n', stderr: '' }, file);
  }
});

/** The sources of a built file and of the chunks that load with it. */
function sourcesOf(file) {
  const path = join(installed, 'dist', file);
  const chunks = [...readFileSync(path, 'utf8').matchAll(/^(?:import|}|import .*) (?:from )?"\.\/(.+)";$/gm)];
  const { sources } = JSON.parse(readFileSync(`${path}.map`, 'utf8'));
  return [...sources, ...chunks.flatMap(([, chunk]) => sourcesOf(chunk))];
}

t.test('importing a library loads nothing of the daemon, the cache or libp2p', async (t) => {
  const client = /\/(src\/(base|platform|protocol|sdk)|msgpackr)\//;
  for (const [bundle, allowed] of [
    ['sdk.js', client],
    ['sdk.cjs', client],
    ['run.js', new RegExp(`${client.source}|/src/run/(handler|serve|sdk)/`)],
  ]) {
    const sources = sourcesOf(bundle);
    t.ok(sources.includes('../src/sdk/client.ts'));
    t.strictSame(
      sources.filter((source) => !allowed.test(source)),
      [],
      bundle,
    );
  }
});

t.test('a service answers from plain node, and both libraries throw one class of error', async (t) => {
  const source = `import { MemCloudError } from 'memcloud';
    import { MemoryService, MemRun } from 'memcloud/run';
    const svc = new MemoryService({ name: 'plain' });
    svc.handler(async (ctx) => String(await ctx.getOrFetch('memcloud://k')));
    const { url, close } = await svc.serve({ port: 0 });
    console.log(await (await fetch(url, { method: 'POST' })).json());
    await close();
    await new MemRun().invoke('no such name').catch((error) => console.log(error instanceof MemCloudError));`;
  writeFileSync(join(project, 'serve.mjs'), source);
  t.hasStrict(await inProject(process.execPath, 'serve.mjs'), { code: 0, stdout: 'v\ntrue\n', stderr: '' });
});

t.test('memrun runs through a link, as npm installs it', async (t) => {
  symlinkSync(join(installed, 'bin/memrun'), join(project, 'memrun'));
  t.match(await inProject('./memrun', 'init', 'starter.mts'), { code: 0, stdout: 'Wrote starter.mts' });
});

t.test('a strict TypeScript project compiles against the types, as a module of either kind', async (t) => {
  const source = `
    import { MemCloud, MemCloudError, type ErrorCode, type WriteOptions } from 'memcloud';
    export async function use(web: ReadableStream<Uint8Array>, error: MemCloudError): Promise<ErrorCode> {
      const cloud = new MemCloud({ port: 1, token: 't', timeoutMs: 5 });
      const options: WriteOptions = { mode: 'cache', ttlMs: 1, signal: AbortSignal.timeout(1) };
      const { id }: { id: string; copies: number } = await cloud.set('k', new Uint8Array(1), options);
      const stored: { size: number; id: string } = await cloud.storeStream(web, { key: 'k' });
      await cloud.storeStream(cloud.loadStream(stored, { start: 1 }), 'desktop');
      (await cloud.load(id)).readUInt8(0);
      // @ts-expect-error A key may be missing.
      (await cloud.get('k')).length;
      // @ts-expect-error There is no such mode.
      await cloud.store('v', { mode: 'forever' });
      return error.code;
    }`;
  const files = ['use.mts', 'use.cts'];
  for (const file of files) writeFileSync(join(project, file), source);
  const service = `
    import { type Context, MemoryService, MemRun, type ServiceStatus } from 'memcloud/run';
    const load = (ctx: Context): Promise<number[]> => ctx.getOrCreateObject('k', async () => [1]);
    export default new MemoryService({ name: 'typed', memory: '2Gi', env: { N: 1 } })
      .initHandler(load)
      .handler<{ id: number }, string>({ stickyKey: 'id' }, (ctx, { id }) => id.toFixed() + ctx.requestId);
    // @ts-expect-error There is no such option.
    new MemoryService({ name: 'a', max_workers: 1 });
    // @ts-expect-error The result is not of the declared type.
    new MemoryService({ name: 'b' }).handler<object, string>(() => 1);
    export const total: number = (await new MemRun().invoke<{ total: number }>('typed', { id: 1 })).total;
    export const all: ServiceStatus[] = await new MemRun({ timeoutMs: 1 }).list();`;
  writeFileSync(join(project, 'service.mts'), service);
  cpSync(join(ROOT, 'examples'), join(project, 'examples'), { recursive: true });
  writeFileSync(join(project, 'examples/package.json'), '{ "type": "module" }');
  files.push('service.mts', 'starter.mts', 'examples/doc-search/handler.ts', 'examples/portfolio/handler.ts');
  const flags = [
    '--noEmit',
    '--strict',
    '--exactOptionalPropertyTypes',
    '--module',
    'node16',
    '--target',
    'es2022',
  ];
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  t.hasStrict(await inProject(process.execPath, tsc, ...flags, '--skipDefaultLibCheck', ...files), {
    code: 0,
    stdout: '',
  });
});
