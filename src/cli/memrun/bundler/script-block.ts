/**
 * The comment in which a handler declares its packages. It holds TOML, as Python's inline script metadata does:
 *
 *     // /// script
 *     // dependencies = ["csv-parse@^5"]
 *     // ///
 */
import { dirname, join, resolve } from 'node:path';
import { badRequest, type MemCloudError, messageOf } from '../../../base/errors.js';
import { quote } from '../../../base/text.js';
import { readTextFile } from '../../../platform/files.js';
import { expandPath } from '../../../platform/state-folder.js';
import { parseToml, type TomlTable } from '../../../platform/toml.js';
import { MAX_DEPENDENCIES } from '../../../protocol/services.js';

const OPENING = /^\/\/\s*\/\/\/\s*script$/i;
const CLOSING = /^\/\/\s*\/\/\/$/;
const PACKAGE = /^((?:@[a-z\d][\w.-]*\/)?[a-z\d][\w.-]*)\s*(?:@(.*))?$/i;
const LOCAL_PATH = /^(?:file:(?:\/\/(?=\/))?|(?=\.{0,2}\/|~\/))(.+)$/;
const EXAMPLE = 'dependencies = ["csv-parse@^5"]';

/** The packages that a source file declares: name → npm spec. `path` is the file's, and absolute. */
export function declaredDependencies(source: string, path: string): Record<string, string> {
  const lines = source.split('\n').map((line) => line.trim());
  const start = lines.findIndex((line) => OPENING.test(line));
  if (start < 0) return {};
  const wrong = (at: number, problem: string): MemCloudError => badRequest(`${path}:${at + 1}:1: ${problem}`);

  const end = lines.findIndex((line, at) => at > start && (CLOSING.test(line) || !/^(\/\/|$)/.test(line)));
  if (!CLOSING.test(lines[end] ?? ''))
    throw wrong(start, 'The script block has no end. Close it with `// ///`.');
  const second = lines.findIndex((line, at) => at > end && OPENING.test(line));
  if (second >= 0) throw wrong(second, 'This is a second script block. Merge the two.');

  const toml = lines.slice(start + 1, end).map((line) => line.slice('//'.length));
  const table = parseToml(toml.join('\n'), (line, problem) =>
    wrong(start + line, `${problem}. Write the block like ${EXAMPLE}.`),
  );
  try {
    return dependenciesIn(table, dirname(path));
  } catch (error) {
    throw wrong(start, messageOf(error));
  }
}

function dependenciesIn(table: TomlTable, folder: string): Record<string, string> {
  const { dependencies: list = [], ...others } = table;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined)
    throw badRequest(`The script block has no setting ${quote(unknown)}. It takes ${EXAMPLE}.`);
  if (!Array.isArray(list) || !list.every((item) => typeof item === 'string')) {
    throw badRequest(`The dependencies must be a list of packages in quotes: ${EXAMPLE}.`);
  }
  if (list.length > MAX_DEPENDENCIES)
    throw badRequest(`A service may declare ${MAX_DEPENDENCIES} packages at most.`);
  const specs = new Map<string, string>();
  for (const [name, spec] of list.map((item) => parseDependency(item.trim(), folder))) {
    if ((specs.get(name) ?? spec) !== spec) throw badRequest(`${name} is declared twice. Keep one.`);
    specs.set(name, spec);
  }
  specs.delete('memcloud'); // The host supplies it. A package of that name in a registry is someone else's.
  return Object.fromEntries(specs);
}

function parseDependency(text: string, folder: string): [name: string, spec: string] {
  const unnamed = localPath(text, folder);
  if (unnamed !== undefined) return [nameOfPackageIn(unnamed), `file:${unnamed}`];
  const [, name, written = ''] = PACKAGE.exec(text) ?? [];
  if (name === undefined) {
    throw badRequest(
      `${quote(text)} is not a package. Write its name, and any version after an @: "csv-parse@^5".`,
    );
  }
  const spec = written.trim();
  const path = localPath(spec, folder);
  return [name, path === undefined ? spec || '*' : `file:${path}`];
}

/** npm runs in another folder, so a path is made absolute. */
function localPath(spec: string, folder: string): string | undefined {
  const [, path] = LOCAL_PATH.exec(spec) ?? [];
  if (path === undefined) return undefined;
  return path.startsWith('~/') ? expandPath(path) : resolve(folder, path);
}

function nameOfPackageIn(folder: string): string {
  try {
    const { name } = JSON.parse(readTextFile(join(folder, 'package.json')) ?? '') as { name?: unknown };
    if (typeof name === 'string' && PACKAGE.exec(name)?.[1] === name) return name;
  } catch {
    // The advice is the same whatever is wrong.
  }
  throw badRequest(`${folder} has no package.json with a name. Check the path, or write "NAME@file:PATH".`);
}
