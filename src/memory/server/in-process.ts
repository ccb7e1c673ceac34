import { MemCloudError, unavailable } from '../../base/errors.js';
import { MemoryClient } from '../api/client.js';
import { memoryMethods } from '../api/definition.js';
import type { Config } from '../config/config.js';
import { logFrom } from '../shared/log.js';
import { describeFailure } from '../storage/failures.js';
import { openEngine } from './engine.js';

/** Runs `use` with a client that is served in this process, so that a command works without a daemon. */
export async function withoutDaemon<T>(
  config: Config,
  spoolFolder: string | undefined,
  warn: (message: string) => void,
  use: (client: MemoryClient) => Promise<T>,
): Promise<T> {
  process.umask(0o077);
  const log = logFrom('warn', (_, message) => warn(`warning: ${message}`));
  // The database may belong to another configuration, so its time zone is kept. Only a daemon changes it.
  const timezone = (stored: string | undefined): string => stored ?? config.timezone ?? 'UTC';
  const engine = await openEngine(config, { timezone, spoolFolder, log });
  const client = new MemoryClient({
    async call(name, request) {
      try {
        // As over gRPC, a caller gets the fields of the .proto and no others.
        const { responseSerialize, responseDeserialize } = memoryMethods()[name];
        return responseDeserialize(responseSerialize(await engine.service[name](request)));
      } catch (cause) {
        throw cause instanceof MemCloudError ? cause : unavailable(describeFailure(cause), { cause });
      }
    },
    close: () => engine.close(),
  });
  return use(client).finally(() => client.close());
}
