import { badRequest } from '../../base/errors.js';
import { importFile } from '../../platform/shipped.js';
import type { HandlerDefinition } from '../handler/declaration.js';
import { handlerOf } from '../handler/instance.js';
import * as runtime from '../sdk/index.js';
import { hostServices } from '../sdk/service.js';
import { RUNTIME_KEY, type RuntimeExports } from './contract.js';

/** Runs a bundled module, and finds its service: the default export, or else the only one that it constructed. */
export async function loadService(modulePath: string): Promise<HandlerDefinition> {
  Reflect.set(globalThis, Symbol.for(RUNTIME_KEY), runtime satisfies RuntimeExports);
  process.setSourceMapsEnabled(true);
  const services = hostServices();
  const exported = (await importFile(modulePath)) as { default?: unknown };
  const definition = services.get(exported.default) ?? onlyOne([...services.values()]);
  handlerOf(definition);
  return definition;
}

function onlyOne(definitions: readonly HandlerDefinition[]): HandlerDefinition {
  const [first, second] = definitions;
  if (!first) {
    throw badRequest(
      "The file declares no service. Construct a MemoryService from 'memcloud/run', and export it as the default. `memrun init` writes an example.",
    );
  }
  if (!second) return first;
  const names = definitions.map(({ spec }) => spec.name).join(', ');
  throw badRequest(`The file declares several services: ${names}. Pick one with \`export default\`.`);
}
