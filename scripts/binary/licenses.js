// The licences of all that the binary holds: Node, and each package that went into a bundle.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const RULE = '='.repeat(80);
const LICENSE_FILE = /^(licen[sc]e|copying|notice)/i;

/** Where Node's archives, and then its Linux packages, put its licence, from the folder above `bin`. */
const NODE_LICENSES = [
  'LICENSE',
  'share/doc/nodejs/LICENSE',
  'share/doc/nodejs/copyright',
  'share/licenses/nodejs/LICENSE',
];

export const PDF_JS_NOTICE =
  'unpdf contains PDF.js, Copyright Mozilla Foundation, under Apache-2.0: https://www.apache.org/licenses/LICENSE-2.0';

/** What built files hold beside their packages' own code. */
const COMPILED_IN = {
  'better-sqlite3':
    'Its addon contains SQLite, which is in the public domain: https://sqlite.org/copyright.html',
  esbuild: "Its executable contains Go's runtime and libraries, under BSD-3-Clause: https://go.dev/LICENSE",
  unpdf: PDF_JS_NOTICE,
};

/** What packages have bundled into their own files, without its licences. Those are read from the copies that tests use. */
const BUNDLED_IN = {
  '@modelcontextprotocol/server':
    'ajv ajv-formats content-type fast-deep-equal fast-uri json-schema-traverse'.split(' '),
};

const section = (title, ...texts) =>
  [`${RULE}\n${title}\n${RULE}`, ...texts.map((text) => text.trim())].join('\n\n');

/** @param inputs The paths of the bundled files, as esbuild's metafile gives them. */
export function collectLicenses(inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const sections = [
    section('MemCloud', readFileSync('LICENSE', 'utf8')),
    section(`Node.js ${process.versions.node}`, nodeLicense()),
    ...new Set([...folders].map(packageSection).sort()),
  ];
  return `The memcloud binary contains the following software.\n\n${sections.join('\n\n')}\n`;
}

function nodeLicense() {
  const usual = NODE_LICENSES.map((path) => join(dirname(process.execPath), '..', path));
  const path = process.env.NODE_LICENSE_FILE || usual.find((path) => existsSync(path));
  if (path) return readFileSync(path, 'utf8');
  throw new Error(
    `The binary must carry Node's licence, and there is none at ${usual[0]}.\n` +
      `Set NODE_LICENSE_FILE to the LICENSE of Node ${process.version}.`,
  );
}

function licensesIn(folder) {
  return readdirSync(folder)
    .filter((file) => LICENSE_FILE.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8'));
}

function packageSection(folder) {
  const { name, version, license, homepage } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const texts = licensesIn(folder);
  if (texts.length === 0) {
    if (!license) throw new Error(`${name} ${version} states no licence, so it cannot be shipped.`);
    texts.push(`The package has no licence file.${homepage ? ` Its source and terms: ${homepage}` : ''}`);
  }
  if (name in COMPILED_IN) texts.push(COMPILED_IN[name]);
  for (const inner of BUNDLED_IN[name] ?? [])
    texts.push(`It contains ${inner}:`, ...licensesIn(join('node_modules', inner)));
  return section(`${name} ${version}${license ? ` (${license})` : ''}`, ...texts);
}
