// Writes a Debian package for this machine's architecture.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inRoot, isFast, place, writePackage } from './release.js';

const { version, description, bin } = JSON.parse(readFileSync(inRoot('package.json'), 'utf8'));
const architecture = { x64: 'amd64', arm64: 'arm64' }[process.arch];
const print = (program, args, options) => execFileSync(program, args, { encoding: 'utf8', ...options });

/** The system's libraries that Node and the SQLite addon need, at the versions that they were built against. */
function dependencies(tree) {
  const cwd = join(tree, '..');
  mkdirSync(join(cwd, 'debian'));
  writeFileSync(join(cwd, 'debian/control'), ''); // dpkg-shlibdeps runs only where there is one.
  const files = ['release/memcloud', 'node_modules/better-sqlite3/build/Release/better_sqlite3.node'];
  const found = print('dpkg-shlibdeps', ['-O', '--warnings=0', ...files.map(inRoot)], { cwd, stdio: 'pipe' });
  return found.trim().replace('shlibs:Depends=', '');
}

function control(tree) {
  return `Package: memcloud
Version: ${version.replace('-', '~')}
Architecture: ${architecture}
Maintainer: ${process.env.DEB_MAINTAINER || 'MemCloud maintainers'}
Installed-Size: ${parseInt(print('du', ['-sk', '--apparent-size', tree]))}
Depends: ${dependencies(tree)}
Suggests: npm
Section: net
Priority: optional
Description: ${description}
 Every machine sees the same keys, and can stream data into the others' memory.
 memnode is the node, memcli its client, and memrun runs warm workers on the pool.
 memory-daemon records an AI agent's conversations, and finds them again.
`;
}

await writePackage(`memcloud_${version}_${architecture}.deb`, (tree, file) => {
  if (process.platform !== 'linux' || !architecture)
    throw new Error('A .deb is built on Debian or Ubuntu, on x64 or arm64.');
  const at = (path) => join(tree, path);
  place('release/memcloud', at('usr/bin/memcloud'), 0o755);
  for (const name of Object.keys(bin)) symlinkSync('memcloud', at(`usr/bin/${name}`));
  place('packaging/deb/memcloud@.service', at('usr/lib/systemd/system/memcloud@.service'), 0o644);
  place('LICENSE', at('usr/share/doc/memcloud/copyright'), 0o644);
  place('release/THIRD_PARTY_LICENSES.txt', at('usr/share/doc/memcloud/THIRD_PARTY_LICENSES.txt'), 0o644);
  place('packaging/deb/prerm', at('DEBIAN/prerm'), 0o755);
  for (const name of ['postinst', 'postrm']) place('packaging/deb/reload-units', at(`DEBIAN/${name}`), 0o755);
  writeFileSync(at('DEBIAN/control'), control(tree));
  // Ubuntu's default is zstd, which Debian 11 cannot unpack.
  print('dpkg-deb', ['--root-owner-group', isFast ? '-Znone' : '-Zxz', '--build', tree, file]);
});
