// Turns a copy of this Node into a single executable application. The steps for macOS are untested.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';

/** postject sets the flag after this text, which tells Node to look for a script inside itself. */
const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';
const POSTJECT = createRequire(import.meta.url).resolve('postject/dist/cli.js');
const isMac = process.platform === 'darwin';

export function checkNode() {
  if (!isMac && process.platform !== 'linux') throw new Error('The binary is built on Linux and macOS only.');
  if (!readFileSync(process.execPath).includes(FUSE)) {
    throw new Error(
      `${process.execPath} cannot be made into a single binary: it keeps Node in a shared library, or was built ` +
        'without that feature.\nBuild with a Node from nodejs.org.',
    );
  }
}

/** Returns the path of a new executable in `folder`, which runs `script` and holds `assets`: name → contents. */
export function writeExecutable(folder, script, assets) {
  const path = resolve(folder, 'memcloud');
  writeFileSync(path, renameNodeOptions(readFileSync(process.execPath)), { mode: 0o755 });
  if (isMac) execFileSync('codesign', ['--remove-signature', path]);
  const flags = ['--sentinel-fuse', FUSE, '--macho-segment-name', 'NODE_SEA'];
  runNode([POSTJECT, path, 'NODE_SEA_BLOB', writeBlob(folder, script, assets), ...flags], folder);
  if (isMac) execFileSync('codesign', ['--sign', '-', path]); // Apple silicon runs nothing unsigned.
  tryOut(path);
  return path;
}

/** Both tools chatter, and postject warns of every note in Node's ELF file. So only a failure is shown. */
function runNode(args, cwd) {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  if (status !== 0) throw new Error(`\`node ${args.join(' ')}\` failed:\n${stderr}${stdout}`);
}

function writeBlob(folder, script, assets) {
  const config = { main: 'boot.js', output: 'blob', disableExperimentalSEAWarning: true, assets: {} };
  for (const [index, [name, contents]] of Object.entries(assets).entries()) {
    config.assets[name] = `asset-${index}`;
    writeFileSync(join(folder, config.assets[name]), contents);
  }
  writeFileSync(join(folder, config.main), script);
  writeFileSync(join(folder, 'config.json'), JSON.stringify(config));
  runNode(['--experimental-sea-config', 'config.json'], folder);
  return resolve(folder, config.output);
}

/**
 * A user's NODE_OPTIONS is meant for their own Node. This one would refuse to start over a flag of a later version,
 * or a `--require` that it cannot find, before any code of ours has run, and Node 20 has no setting against that.
 * So the variable gets another name of the same length, through which a node still sets its workers' heap limits.
 */
function renameNodeOptions(node) {
  const [before, after] = ['NODE_OPTIONS\0', 'MEMCLOUD_OPT\0'];
  for (let at = node.indexOf(before); at !== -1; at = node.indexOf(before, at + 1)) {
    // A copy that follows its own length is a string in V8's snapshot, which is stored with its hash.
    if (node.readUInt32LE(at - 4) !== before.length - 1) node.write(after, at);
  }
  return node;
}

function tryOut(path) {
  const start = (env) => spawnSync(path, ['memcli', 'version'], { env, encoding: 'utf8' });
  const { status, signal, error, stderr } = start({ NODE_OPTIONS: '--no-such-flag' });
  if (status !== 0) throw new Error(`The new binary does not run: ${error?.message ?? signal ?? stderr}`);
  if (start({ MEMCLOUD_OPT: '--no-such-flag' }).status === 0) {
    throw new Error(
      `A binary made of Node ${process.version} ignores its workers' flags. Build with Node 20.`,
    );
  }
}
