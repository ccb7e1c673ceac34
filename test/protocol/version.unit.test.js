import { readFileSync } from 'node:fs';
import t from 'tap';
import { VERSION } from '../../src/protocol/version.ts';

t.test('the programs report the version of the package', async (t) => {
  t.equal(VERSION, JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version);
});
