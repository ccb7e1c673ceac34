// Whatever a program could import from an earlier release, it can still import.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import t from 'tap';
import ts from 'typescript';
import { testEachRelease } from '../support/releases.js';
import { CURRENT } from './support.js';

const ENTRY_POINTS = { sdk: '.', run: './run', memory: './memory' };

const requireFrom = ({ root }) => createRequire(join(root, 'package.json'));
const missingFrom = (names, expected) => expected.filter((name) => !names.includes(name));

/** The exports of a module, and the entries of those that are enums, each with its type or its value. */
function runtimeExports(module) {
  return Object.entries(module).flatMap(([name, value]) => [
    `${name}: ${typeof value}`,
    ...(value?.constructor === Object
      ? Object.entries(value).map((entry) => `${name}.${entry.join(' = ')}`)
      : []),
  ]);
}

/** For each entry point, every exported name that its types declare, with the public members. */
function declarations(release) {
  const { exports } = requireFrom(release)('./package.json');
  const fileOf = (path) => join(release.root, (exports[path].import ?? exports[path]).types);
  const options = { module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: [], strict: true };
  const program = ts.createProgram(Object.values(ENTRY_POINTS).map(fileOf), options);
  const checker = program.getTypeChecker();

  const isPublic = (declaration) =>
    declaration.getSourceFile().fileName.startsWith(join(release.root, 'dist')) &&
    !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);
  const membersOf = (type, isStatic) =>
    checker
      .getPropertiesOfType(type)
      .filter((member) => member.declarations?.some(isPublic))
      .map(({ name, flags }) => ({ name, isStatic, isMethod: Boolean(flags & ts.SymbolFlags.Method) }));

  return (entryPoint) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(fileOf(ENTRY_POINTS[entryPoint])));
    return checker.getExportsOfModule(module).map((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const isClass = Boolean(symbol.flags & ts.SymbolFlags.Class);
      const members = membersOf(checker.getDeclaredTypeOfSymbol(symbol), false);
      if (isClass) members.push(...membersOf(checker.getTypeOfSymbol(symbol), true));
      return { name: exported.name, isClass, members };
    });
  };
}

const namesIn = (declared) =>
  declared.flatMap(({ name, members }) => [name, ...members.map((member) => `${name}.${member.name}`)]);

testEachRelease(t, async (t, old) => {
  const [declaredBefore, declaredNow] = [old, CURRENT].map(declarations);
  // Admin is exported only as a type, and programs reach it through a client.
  const classes = { Admin: new CURRENT.sdk.MemCloud('unused.sock').admin.constructor };

  for (const [entryPoint, path] of Object.entries(ENTRY_POINTS)) {
    await t.test(`${join('memcloud', path)} keeps its exports, methods and types`, async (t) => {
      const module = CURRENT[entryPoint];
      t.same(missingFrom(runtimeExports(module), runtimeExports(old[entryPoint])), [], 'values');
      t.same(missingFrom(namesIn(declaredNow(entryPoint)), namesIn(declaredBefore(entryPoint))), [], 'types');

      const methods = declaredBefore(entryPoint)
        .filter(({ isClass }) => isClass)
        .flatMap(({ name, members }) =>
          members.filter(({ isMethod }) => isMethod).map((each) => [name, each]),
        );
      t.ok(methods.length > 10, 'the declarations were understood');
      const lost = methods.filter(([className, { name, isStatic }]) => {
        const type = module[className] ?? classes[className];
        return typeof (isStatic ? type : type?.prototype)?.[name] !== 'function';
      });
      t.same(lost, [], 'methods');
    });
  }

  await t.test("require('memcloud') keeps its exports", async (t) => {
    const [before, now] = [old, CURRENT].map((release) => runtimeExports(requireFrom(release)('memcloud')));
    t.ok(before.includes('MemCloud: function'));
    t.same(missingFrom(now, before), []);
  });
});
