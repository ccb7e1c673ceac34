import { collectBuffersEagerly } from '../base/temporary-buffers.js';
import { WORKER_ARGUMENT } from '../run/worker/protocol.js';

/** Each of these has a launcher in bin/, and is a name of the single binary. */
export const PROGRAMS = {
  memcli: { job: 'Start a node, pair machines, and read and write the pool', run: runMemcli },
  memnode: { job: 'Run a node in the foreground', run: runMemnode },
  memrun: { job: 'Deploy handlers to warm workers, and call them', run: runMemrun },
  'memory-daemon': { job: "Record an AI agent's conversations, and find them again", run: runMemoryDaemon },
};

export type ProgramName = keyof typeof PROGRAMS;

export function isProgram(name: string): name is ProgramName {
  return Object.hasOwn(PROGRAMS, name);
}

/** Runs one of the programs, and loads only that one. */
export function launch(program: ProgramName, args: readonly string[] = process.argv.slice(2)): Promise<void> {
  return PROGRAMS[program].run(args);
}

async function runMemcli(args: readonly string[]): Promise<void> {
  await (await import('./memcli/main.js')).memcli(args);
}

async function runMemnode(args: readonly string[]): Promise<void> {
  const { memnode } = await import('./memnode.js');
  await memnode(args, async (home, settings) => {
    const { runDaemon } = await import('../daemon/main.js');
    collectBuffersEagerly();
    await runDaemon(home, settings);
  });
}

/** Handlers run in this program's processes, so their garbage collector is left as it is. */
async function runMemrun(args: readonly string[]): Promise<void> {
  if (args[0] === WORKER_ARGUMENT) return (await import('../run/worker/main.js')).runWorker();
  const { memrun } = await import('./memrun/main.js');
  await memrun(args, async (bundle, options) =>
    (await import('../run/bundle/serve.js')).serveBundle(bundle, options),
  );
}

async function runMemoryDaemon(args: readonly string[]): Promise<void> {
  await (await import('./memory/commands/hook.js')).runIfHook(args);
  await (await import('./memory/main.js')).memoryDaemon(args);
}
