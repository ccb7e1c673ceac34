// Writes the archive that install.sh downloads for this machine.
import { execFileSync } from 'node:child_process';
import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { isFast, place, writePackage } from './release.js';

await writePackage(`memcloud-${process.platform}-${process.arch}.tar.gz`, (tree, file) => {
  place('release/memcloud', join(tree, 'memcloud'), 0o755);
  place('release/THIRD_PARTY_LICENSES.txt', join(tree, 'THIRD_PARTY_LICENSES.txt'), 0o644);
  place('uninstall.sh', join(tree, 'uninstall.sh'), 0o755);
  place('LICENSE', join(tree, 'LICENSE'), 0o644);
  // Without COPYFILE_DISABLE, macOS's tar adds a file of attributes for each.
  const env = { ...process.env, COPYFILE_DISABLE: '1' };
  execFileSync('tar', ['-cf', `${tree}.tar`, '-C', tree, ...readdirSync(tree)], { env });
  execFileSync('gzip', ['-n', isFast ? '-1' : '-9', `${tree}.tar`]);
  renameSync(`${tree}.tar.gz`, file);
});
