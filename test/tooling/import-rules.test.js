// Shows that the rules of `npm run lint:imports` can fail, on a small made-up source tree.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { Lab, ROOT, run } from '../support/nodes.js';

/** Each file's source, and the rule that it breaks. */
const FILES = {
  'base/up': ["import '../protocol/plain.js';", 'layers'],
  'memory/types': ["import type { Plain } from '../cli/plain.js';", 'layers'],
  'sdk/lazy': ["await import('../daemon/plain.js');", 'layers'],
  'store/again': ["export * from '../p2p/plain.js';", 'layers'],
  'pool/model/up': ["import '../primary/plain.js';", 'subfolders'],
  'pool/client/parent': ["import '../plain.js';", 'subfolders'],
  'pool/mesh': ["import '../p2p/plain.js';", 'pool-network'],
  'daemon/direct': ["import '@libp2p/interface';", 'libp2p'],
  'extras/new': ["import '../base/plain.js';", 'unlisted-folder'],
  'cli/memcli/main': ["import '../../run/plain.js';", 'light-clients'],
  'store/first': ["import type { Plain } from './second.js';", 'cycles'],
  'store/second': ["import './first.js';"],
  'pool/primary/down': ["import '../model/plain.js';"],
  'daemon/wiring': ["await import('../pool/plain.js');"],
  'p2p/direct': ["import 'libp2p';"],
};
const PLAIN = ['base', 'protocol', 'cli', 'daemon', 'p2p', 'run', 'pool', 'pool/primary', 'pool/model'];

t.test('each import against the rules is reported, in every form, and no other', async (t) => {
  const { folder } = Lab.of(t);
  const plain = PLAIN.map((name) => [`${name}/plain`, ['']]);
  for (const [name, [code]] of [...plain, ...Object.entries(FILES)]) {
    const path = join(folder, 'src', `${name}.ts`);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `${code}\nexport type Other = 1;\n`);
  }
  const [program, config] = [join(ROOT, 'node_modules/.bin/depcruise'), join(ROOT, '.dependency-cruiser.js')];
  const { stdout } = await run([program, 'src', '--config', config, '--output-type', 'json'], {
    cwd: folder,
  });
  const found = JSON.parse(stdout).summary.violations.map(({ from, rule }) => `${from}: ${rule.name}`);
  const broken = Object.entries(FILES).filter(([, [, rule]]) => rule);
  t.same(found.sort(), broken.map(([name, [, rule]]) => `src/${name}.ts: ${rule}`).sort());
});
