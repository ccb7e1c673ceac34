import './polyfill.js';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { noise } from '@chainsafe/libp2p-noise';
import { yamux } from '@chainsafe/libp2p-yamux';
import type {
  ComponentLogger,
  Connection,
  Libp2p,
  MultiaddrConnection,
  PrivateKey,
  Stream,
  Upgrader,
} from '@libp2p/interface';
import { peerIdFromString } from '@libp2p/peer-id';
import { createLibp2p } from 'libp2p';
import { ignore } from '../../base/async.js';
import { asError } from '../../base/errors.js';
import { MiB, SECOND } from '../../base/units.js';
import { MAX_MEMBERS } from '../../protocol/limits.js';
import { type HostPort, MAX_ADDRESSES_PER_DEVICE, ownAddresses, parseAddress } from './addresses.js';
import { DIAL_TIMEOUT_MS, DialFailed, dialFirst } from './dial.js';
import { Listener, MAX_HANDSHAKES, SOCKET_OPTIONS } from './listener.js';
import { SocketConnection } from './socket-connection.js';

const MAX_CONNECTIONS = 512;
const MAX_STRANGER_CONNECTIONS = 128;
const MAX_NEW_CONNECTIONS_PER_SECOND = 128;
/** How many handshakes, or requests for a link, may be in progress on one connection. */
const MAX_STREAMS_PER_PROTOCOL = 8;
export const MAX_TUNNELS_PER_LINK = MAX_MEMBERS;
/**
 * How much one channel may have in flight. A small call can queue behind this much. It can also arrive as a single
 * frame, which a slow network must carry within the link's MAX_SILENCE_MS.
 */
const PEER_WINDOW_BYTES = 1 * MiB;
/** A stream is aborted past this. A link or a tunnel that keeps to its flow control stays far below it. */
const MAX_UNSENT_STREAM_BYTES = 32 * MiB;
/** A connection that carries no link is reused only if it worked this recently. */
const CONNECTION_REUSE_MS = 2 * SECOND;
/** A connection that carries no link is closed after this long without a handshake. */
const STRANGER_IDLE_MS = 15 * SECOND;

/** yamux widens a window only once it knows the round-trip time, which it measures only through its keep-alive. */
const MEASURE_RTT_MS = 3_600_000;

/** What libp2p gives to a transport, which turns sockets and tunnels into connections with them. */
interface TransportParts {
  readonly upgrader: Upgrader;
  readonly logger: ComponentLogger;
}

/** The IP address of the other end. A relayed connection does not show it. */
export function remoteHost({ direct, remoteAddr }: Connection): string | undefined {
  return direct ? remoteAddr.getComponents()[0]?.value?.replace(/^::ffff:(?=\d+\.)/, '') : undefined;
}

/** The address at which this node reached the other end of a direct, outbound connection. */
export function dialledAddress(connection: Connection): HostPort {
  return {
    host: remoteHost(connection) ?? '',
    port: Number(connection.remoteAddr.getComponents()[1]?.value),
  };
}

/** Encrypted, authenticated connections, from libp2p with TCP, Noise and yamux. */
export class Transport {
  /** Whether a connection carries a link. The others are closed when idle, or when there are too many. */
  isInUse: (connection: Connection) => boolean = () => false;
  /** Authenticates an accepted socket that speaks TLS, and takes it over. */
  acceptTls: (socket: Socket) => Promise<void> = () => Promise.reject(new Error('No key has been agreed.'));
  private readonly lastUsed = new Map<Connection, number>();
  private readonly parts: TransportParts;
  private readonly listener = new Listener((socket, protocol) =>
    protocol === 'tls' ? this.acceptTls(socket) : this.acceptSocket(socket),
  );

  private constructor(
    private readonly node: Libp2p<{ parts: TransportParts }>,
    public at: HostPort,
  ) {
    this.parts = node.services.parts;
    node.addEventListener('connection:open', ({ detail }) => this.opened(detail));
    node.addEventListener('connection:close', ({ detail }) => this.lastUsed.delete(detail));
    // The peer store would otherwise remember every stranger for good.
    node.addEventListener(
      'peer:disconnect',
      ({ detail }) => void node.peerStore.delete(detail).catch(ignore),
    );
  }

  /** Throws the system's error if the port cannot be bound. */
  static async start(privateKey: PrivateKey, at: HostPort): Promise<Transport> {
    const muxers = yamux({
      keepAliveInterval: MEASURE_RTT_MS,
      maxInboundStreams: 2 * MAX_TUNNELS_PER_LINK,
      streamOptions: {
        maxStreamWindowSize: PEER_WINDOW_BYTES,
        maxWriteBufferLength: MAX_UNSENT_STREAM_BYTES,
      },
    });
    const node = await createLibp2p({
      privateKey,
      connectionEncrypters: [noise()],
      streamMuxers: [muxers],
      services: { parts: ({ upgrader, logger }: TransportParts) => ({ upgrader, logger }) },
      connectionMonitor: { enabled: false }, // Links have their own keep-alive.
      connectionManager: {
        maxConnections: MAX_CONNECTIONS,
        // The defaults, 5 a second from one host and 10 handshakes at once, refuse a pool that starts together.
        inboundConnectionThreshold: MAX_NEW_CONNECTIONS_PER_SECOND,
        // libp2p refuses the newest handshake, so the listener's bound, which evicts the oldest, must come first.
        maxIncomingPendingConnections: 4 * MAX_HANDSHAKES,
        inboundUpgradeTimeout: DIAL_TIMEOUT_MS,
      },
    });
    const transport = new Transport(node, at);
    try {
      transport.at = { host: at.host, port: await transport.listener.listen(at) };
      return transport;
    } catch (error) {
      await node.stop();
      throw error;
    }
  }

  addresses(): string[] {
    return ownAddresses(this.at).slice(0, MAX_ADDRESSES_PER_DEVICE);
  }

  async handle(
    protocol: string,
    handler: (stream: Stream, connection: Connection) => Promise<void>,
    maxStreams = MAX_STREAMS_PER_PROTOCOL,
  ): Promise<void> {
    const respond = async (stream: Stream, connection: Connection): Promise<void> => {
      this.touch(connection);
      await handler(stream, connection).catch((error: unknown) => stream.abort(asError(error)));
    };
    await this.node.handle(protocol, respond, {
      maxInboundStreams: maxStreams,
      maxOutboundStreams: maxStreams,
    });
  }

  /** A direct connection that carries no link and worked a moment ago. An older one may be dead. */
  private idleConnectionTo(id: string): Connection | undefined {
    const since = performance.now() - CONNECTION_REUSE_MS;
    const isIdle = (connection: Connection): boolean =>
      connection.direct && connection.status === 'open' && !this.isInUse(connection);
    return this.node
      .getConnections(peerIdFromString(id))
      .findLast((connection) => isIdle(connection) && (this.lastUsed.get(connection) ?? since) > since);
  }

  /**
   * Returns an idle direct connection to a device, or dials a new one. With no ID, any device may answer.
   *
   * @param onReached Called when a port has accepted a new connection, which is before the Noise handshake.
   */
  async connect(
    id: string | undefined,
    addresses: readonly string[],
    onReached = ignore,
  ): Promise<Connection> {
    const idle = id === undefined ? undefined : this.idleConnectionTo(id);
    if (idle) return idle;

    // This node's own addresses are skipped, because two machines' Docker bridges often have the same address.
    const own = new Set(this.addresses());
    const candidates = addresses.filter((address) => !own.has(address));
    if (candidates.length === 0) {
      throw new DialFailed(
        addresses.length > 0 ? `${addresses.join(', ')} is this node itself.` : 'No address is known.',
      );
    }
    // libp2p's own `dial` tries a device's addresses one by one, and makes a second call wait for a first that hangs.
    return dialFirst(candidates, async (address, signal) => {
      const socket = connect({ ...parseAddress(address), ...SOCKET_OPTIONS, signal });
      try {
        await once(socket, 'connect');
        onReached();
        const connection = new SocketConnection(socket, 'outbound', this.parts.logger, id);
        return await this.parts.upgrader.upgradeOutbound(connection, { signal });
      } catch (error) {
        socket.destroy();
        throw error;
      }
    });
  }

  /** Runs the dialler's side of the Noise and yamux setup over a tunnel instead of a socket. */
  async connectOver(tunnel: MultiaddrConnection): Promise<Connection> {
    const signal = AbortSignal.timeout(DIAL_TIMEOUT_MS);
    try {
      return await this.parts.upgrader.upgradeOutbound(tunnel, { signal });
    } catch (error) {
      tunnel.abort(asError(error));
      throw error;
    }
  }

  accept(tunnel: MultiaddrConnection): Promise<void> {
    const signal = AbortSignal.timeout(DIAL_TIMEOUT_MS);
    return this.parts.upgrader.upgradeInbound(tunnel, { signal });
  }

  /** Notes that a connection has just worked. */
  touch(connection: Connection): void {
    if (this.lastUsed.delete(connection)) this.lastUsed.set(connection, performance.now());
  }

  /** Closes a connection that failed, unless it carries a link. A link detects a dead connection by itself. */
  discard(connection: Connection): void {
    if (!this.isInUse(connection)) connection.abort(new Error('The connection is not needed.'));
  }

  closeIdle(): void {
    for (const [connection, usedAt] of this.lastUsed) {
      if (performance.now() - usedAt < STRANGER_IDLE_MS) return; // The map is in order of last use.
      this.discard(connection);
      this.touch(connection);
    }
  }

  async stop(): Promise<void> {
    this.listener.close();
    for (const connection of this.node.getConnections())
      connection.abort(new Error('This node is stopping.'));
    await this.node.stop();
  }

  private acceptSocket(socket: Socket): Promise<void> {
    const closed = new AbortController();
    socket.once('close', () => closed.abort());
    const connection = new SocketConnection(socket, 'inbound', this.parts.logger);
    return this.parts.upgrader.upgradeInbound(connection, { signal: closed.signal });
  }

  private opened(connection: Connection): void {
    this.lastUsed.set(connection, performance.now());
    const idle = [...this.lastUsed.keys()].filter((other) => !this.isInUse(other));
    for (const oldest of idle.slice(0, -MAX_STRANGER_CONNECTIONS)) this.discard(oldest);
  }
}
