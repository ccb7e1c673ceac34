import { collectScratchEagerly } from './protocol/scratch.js';
import type { Program } from './protocol/shipped.js';
import { WORKER_ARGUMENT } from './run/worker-protocol.js';

/** Runs one of the package's programs, and loads only that one. */
export async function launch(program: Program): Promise<void> {
  const args = process.argv.slice(2);
  // Handlers run in this program's processes, so their garbage collector is left as it is.
  if (program === 'memrun') return launchMemrun(args);
  collectScratchEagerly();
  if (program === 'memcli') {
    const { memcli } = await import('./cli/memcli.js');
    await memcli(args);
  } else {
    const { memnode } = await import('./cli/memnode.js');
    await memnode(args, async (home, settings) =>
      (await import('./daemon/main.js')).runDaemon(home, settings),
    );
  }
}

async function launchMemrun(args: readonly string[]): Promise<void> {
  if (args[0] === WORKER_ARGUMENT) return (await import('./run/worker/main.js')).runWorker();
  const { memrun } = await import('./cli/memrun.js');
  await memrun(args, async (bundle, options) =>
    (await import('./run/serve/bundle.js')).serveBundle(bundle, options),
  );
}
