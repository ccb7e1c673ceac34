import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MemCloudError } from '../../base/errors.js';
import { describeFailure, logUnhandledRejections } from '../handler/failures.js';
import { claimFolder } from '../serve/folders.js';
import { serve } from '../serve/server.js';
import type { ServeBundle } from './contract.js';
import { installDependencies } from './install.js';
import { loadService } from './load.js';

/** Implements `memrun serve`, which runs in this process the same bundle that `memrun deploy` would send. */
export const serveBundle: ServeBundle = async ({ code, dependencies }, { home, env, ...address }) => {
  // Handlers with the same dependencies reuse one folder, so that npm runs only when the dependencies change.
  const hash = createHash('sha256').update(JSON.stringify(dependencies)).digest('hex').slice(0, 16);
  const folder = await claimFolder(join(home.run, 'serve', 'modules', hash));
  const modulePath = join(folder, 'service.mjs');
  writeFileSync(modulePath, code, { mode: 0o600 });
  await installDependencies(folder, dependencies);
  logUnhandledRejections();
  Object.assign(process.env, env);
  try {
    const definition = await loadService(modulePath);
    Object.assign(definition.env, env);
    const { url } = await serve(definition, address, home);
    return { name: definition.spec.name, url };
  } catch (error) {
    const description = describeFailure(error);
    // If the stack has no frame in the user's code, MemCloud's own error is the clearest message.
    if (error instanceof MemCloudError && !description.includes('\n')) throw error;
    throw new MemCloudError('HANDLER_FAILED', description);
  }
};
