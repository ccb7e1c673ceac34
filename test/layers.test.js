import { ESLint } from 'eslint';
import t from 'tap';
import ts from 'typescript-eslint';
import { ROOT } from './support/nodes.js';

// The files are made up, so the rules that need their types are left out.
const eslint = new ESLint({ cwd: ROOT, overrideConfig: ts.configs.disableTypeChecked });

async function isRefused(file, code) {
  const [{ messages }] = await eslint.lintText(code, { filePath: `${ROOT}src/${file}.ts` });
  if (messages.some(({ fatal }) => fatal)) throw new Error(messages[0].message);
  return messages.some(({ ruleId }) => ruleId.startsWith('no-restricted-'));
}

t.test('an import against the direction of the layers is refused, in every form', async (t) => {
  for (const [file, code] of [
    ['protocol/a', "import '../sdk/client.js';"],
    ['sdk/a', "export * from '../daemon/daemon.js';"],
    ['cli/commands/a', "import type { Pool } from '../../pool/pool.js';"],
    ['cli/a', "await import('../daemon/main.js');"],
    ['store/a', "import '../p2p/mesh.js';"],
    ['pool/a', "import '@libp2p/interface';"],
  ]) {
    t.equal(await isRefused(file, code), true, `${file}: ${code}`);
  }
});

t.test('an import along it passes', async (t) => {
  for (const [file, code] of [
    ['cli/commands/a', "import '../../sdk/index.js';"],
    ['daemon/a', "await import('../pool/pool.js');"],
    ['p2p/a', "import 'libp2p';"],
  ]) {
    t.equal(await isRefused(file, code), false, `${file}: ${code}`);
  }
});
