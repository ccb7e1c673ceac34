import { once } from 'node:events';
import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import t from 'tap';
import { Lab, run } from '../support/nodes.js';

t.test('a linked package loads whole, though the last file looked at was a socket', async (t) => {
  const folder = realpathSync(Lab.of(t).folder);
  const path = (name) => join(folder, name);
  for (const name of ['kit', 'node_modules']) mkdirSync(path(name));
  writeFileSync(path('kit/index.js'), "module.exports = 'whole';");
  symlinkSync(path('kit'), path('node_modules/kit'));
  writeFileSync(path('service.mjs'), "import kit from 'kit/index.js'; console.log(kit);");
  const server = createServer().listen(path('socket'));
  t.teardown(() => server.close());
  await once(server, 'listening');

  // In a process of its own, with no main file: Node would already know the folders above that.
  const contents = `import { lstatSync } from 'node:fs';
    import { importFile } from '../../src/platform/shipped.ts';
    lstatSync(process.argv[2]);
    await importFile(process.argv[3]);`;
  const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
  const [{ text }] = buildSync({
    stdin,
    write: false,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  }).outputFiles;
  const command = [process.execPath, '--input-type=module', '-', path('socket'), path('service.mjs')];
  t.equal((await run(command, { input: text })).stdout, 'whole\n');
});
