import { randomBytes } from 'node:crypto';
import { chmodSync, linkSync, lstatSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { ignore } from '../base/async.js';
import { badRequest, codeOf, MemCloudError, messageOf } from '../base/errors.js';
import { isListening, listenAt } from '../platform/sockets.js';
import type { Mode } from '../protocol/fields.js';
import { ClientState } from './clients/client-state.js';
import type { SharedState } from './clients/connection.js';
import { AUTH_TIMEOUT_MS, MAX_CLIENTS } from './clients/limits.js';
import { listenOnLoopback } from './clients/loopback.js';
import { encodingFor } from './commands/encodings.js';
import { Session } from './commands/session.js';
import type { HandlerDeps, Handlers } from './handlers/handler.js';
import { RedisSession } from './redis/session.js';

/**
 * Accepts local clients on the owner's Unix sockets, and on a loopback port that requires the token. The first byte of
 * a connection selects its dialect.
 */
export class Listeners {
  rpcPort: number | undefined;
  private readonly servers: Server[] = [];
  private readonly socketFiles: { path: string; inode: number }[] = [];

  constructor(
    private readonly shared: SharedState,
    private readonly handlers: Handlers,
    private readonly deps: HandlerDeps,
  ) {}

  /** The socket is bound under a temporary name, so that `path` appears only once it listens and has mode 0600. */
  async openSocket(path: string, mode?: Mode): Promise<void> {
    const draft = join(dirname(path), `.${randomBytes(6).toString('hex')}`);
    try {
      await listenAt(this.createServer(true, mode), draft);
      chmodSync(draft, 0o600);
      await removeIfStale(path);
      linkSync(draft, path);
      this.socketFiles.push({ path, inode: lstatSync(path).ino });
    } catch (error) {
      if (error instanceof MemCloudError) throw error;
      throw badRequest(
        `The socket ${path} cannot be made (${codeOf(error) ?? messageOf(error)}). Name one in a folder that you can write to, with --socket.`,
      );
    } finally {
      rmSync(draft, { force: true });
    }
  }

  async openPort(port: number): Promise<void> {
    this.rpcPort = await listenOnLoopback(this.createServer(false), port, '--rpc-port');
  }

  close(): void {
    for (const server of this.servers) server.close();
    for (const { path, inode } of this.socketFiles)
      if (lstatSync(path, { throwIfNoEntry: false })?.ino === inode) rmSync(path, { force: true });
  }

  private createServer(isAuthorized: boolean, mode?: Mode): Server {
    const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
      this.accept(socket, new ClientState(isAuthorized, mode)),
    );
    server.maxConnections = MAX_CLIENTS;
    server.once('listening', () =>
      server.on('error', (error) => this.shared.log.warn(`A client was lost: ${error.message}`)),
    );
    this.servers.push(server);
    return server;
  }

  private accept(socket: Socket, client: ClientState): void {
    socket.on('error', ignore); // 'close' follows.
    socket.once('end', () => socket.bytesRead > 0 || socket.end());
    socket.once('data', (bytes) => {
      const encoding = encodingFor(bytes[0] ?? 0);
      const session = encoding
        ? new Session(socket, client, this.shared, this.handlers, encoding)
        : new RedisSession(socket, client, this.shared, this.deps);
      session.receive(bytes);
    });
    if (client.isAuthorized) return;
    const timer = setTimeout(() => client.isAuthorized || socket.destroy(), AUTH_TIMEOUT_MS);
    socket.once('close', () => clearTimeout(timer));
  }
}

async function removeIfStale(path: string): Promise<void> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  // Copying or restoring a folder often turns a socket into an empty file.
  if (!stats.isSocket() && !(stats.isFile() && stats.size === 0)) {
    throw badRequest(`${path} exists and is not a socket. Move it away, or name another with --socket.`);
  }
  if (await isListening(path)) {
    throw badRequest(
      `Another program, or a node with another home, listens on ${path}. Name another with --socket.`,
    );
  }
  rmSync(path, { force: true });
}
