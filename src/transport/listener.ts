import { once } from 'node:events';
import type { ListenOptions, Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Cancel } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import { after, atMost, countDown, now } from '../base/time.js';
import { startListening } from '../platform/node/listen.js';
import type { Service } from '../rpc/calls/service.js';
import { Connection, LINGER_MS } from '../rpc/connection.js';
import type { ServerOptions } from '../rpc/connection-options.js';
import { because, type Reason } from '../rpc/reason.js';
import { HANDSHAKE_MS, type Secret, welcome } from './handshake.js';
import { type Heartbeat, watchHeartbeat } from './heartbeat.js';

/** How long a refused peer has to read the reason before its socket is destroyed. */
const REFUSAL_MS = 500;
/** How many sockets beyond `maxConnections` may be in their handshake. One more socket destroys the oldest. */
const MAX_HANDSHAKES = 128;
/** A peer's kernel accepts at least this many bytes over TCP even while the peer's process is busy. */
const SURELY_DELIVERED_BYTES = 16 * 1024;

export interface ListenerOptions
  extends Pick<ServerOptions, 'guard' | 'maxCalls' | 'maxReferences' | 'dial' | 'stacks' | 'copies'> {
  /** A promise, since a child listens on its socket before it loads the object. Clients wait meanwhile. */
  service: Promise<Service>;
  maxMessageBytes: number;
  secret?: Secret | undefined;
  allows?: ((address: string | undefined) => boolean) | undefined;
  certified?: ((socket: TLSSocket) => boolean) | undefined;
  maxConnections?: number | undefined;
  heartbeat?: Heartbeat | undefined;
  /** The server is a TLS server. */
  secure?: boolean;
}

/** Accepts clients for a service: one handshake and one connection for each. */
export class Listener {
  readonly connections: Set<Connection> = new Set();
  readonly #sockets = new Set<Socket>();
  /** The sockets that have not passed the handshake, oldest first. */
  readonly #strangers = new Set<Socket>();
  /** The sockets that have passed the handshake. On TLS these are the secure sockets. */
  readonly #clients = new Set<Socket>();
  /** The handshake timers of TLS clients, which start before their secure socket exists. */
  readonly #timers = new Map<string, Cancel>();
  #closed: Promise<unknown> | undefined;
  #isLocal = false;

  constructor(
    private readonly server: Server,
    private readonly options: ListenerOptions,
  ) {
    server.on('connection', (socket) => this.#arrive(socket));
    server.on('secureConnection', (socket) => void this.#admit(socket, this.#timers.get(endpoints(socket)) ?? ignore));
  }

  async listen(where: ListenOptions): Promise<void> {
    const { server } = this;
    this.#isLocal = where.path !== undefined;
    startListening(server, where);
    await once(server, 'listening');
    // Running out of descriptors fails one accept, and must not end the process.
    this.server.on('error', ignore);
  }

  /** For process exit: gives the clients `ms` in total to read their replies. */
  flushForGood(ms: number = LINGER_MS): void {
    const until = now() + ms;
    for (const connection of this.connections) connection.flushForGood(until);
  }

  /** Stops accepting clients. A Unix socket's file is removed at once. */
  stopAccepting(): void {
    this.#closed ??= new Promise((resolve) => this.server.close(resolve));
  }

  /** Ends every connection, once its client has had `ms` to read what it was sent. Resolves when all have closed. */
  async close(ms: number): Promise<void> {
    this.stopAccepting();
    const written = [...this.connections].map((connection) => {
      connection.hangUp(
        'ERR_DISCONNECTED',
        'The server has closed. Connect again when it is back.',
        undefined,
        Infinity,
      );
      return connection.flushed();
    });
    // TCP drops what it has not delivered if the client writes to a socket that has been closed.
    const unread = [...this.#clients].filter(
      (socket) => socket.remotePort && socket.bytesWritten > SURELY_DELIVERED_BYTES,
    );
    const read = unread.map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    await atMost(Math.max(ms, LINGER_MS), Promise.all([...written, ...read]), countDown);
    for (const socket of this.#sockets) socket.destroy();
    await this.#closed;
  }

  /** Ends the streams that clients are reading, and resolves when their clean-up has run. */
  async endStreams(): Promise<void> {
    await Promise.all([...this.connections].map((connection) => connection.endStreams(STREAM_ENDED)));
  }

  #arrive(socket: Socket): void {
    const key = endpoints(socket);
    const cancelTimer = countDown(HANDSHAKE_MS, () => socket.destroy());
    const cancel = () => {
      cancelTimer();
      this.#strangers.delete(socket);
    };
    if (this.#strangers.add(socket).size > MAX_HANDSHAKES + (this.options.maxConnections ?? Infinity)) {
      const [oldest] = this.#strangers;
      this.#strangers.delete((oldest as Socket).destroy());
    }
    this.#sockets.add(socket);
    socket.on('error', ignore).once('close', () => {
      cancel();
      this.#sockets.delete(socket);
      this.#timers.delete(key);
    });
    if (this.options.secure) this.#timers.set(key, cancel);
    else void this.#admit(socket, cancel);
  }

  async #admit(socket: Socket, stopTimer: Cancel): Promise<void> {
    const { maxMessageBytes, secret, allows, certified, dial, guard, maxCalls, maxReferences, stacks } = this.options;
    const leave = () => this.#clients.delete(socket);
    const takePlace = () => {
      if (socket.destroyed || this.#clients.size >= (this.options.maxConnections ?? Infinity)) return false;
      this.#clients.add(socket.once('close', leave));
      return true;
    };
    socket.on('error', ignore);
    try {
      const terms = { maxMessageBytes, addresses: dial !== undefined, tapes: this.#isLocal };
      const checks = { certified: certified?.(socket as TLSSocket), takePlace };
      const peer = await welcome(socket, terms, secret, allows?.(socket.remoteAddress) ?? true, checks);
      stopTimer();
      const service = await this.options.service;
      if (socket.destroyed) return;
      const connection: Connection = new Connection(socket, {
        role: 'server',
        guard,
        maxCalls,
        maxReferences,
        stacks,
        copies: this.options.copies,
        label: 'the client',
        service,
        dial: peer.addresses ? dial : undefined,
        sendLimit: Math.min(peer.maxMessageBytes, maxMessageBytes),
        receiveLimit: maxMessageBytes,
        tapes: peer.tapes,
        onClose: () => this.connections.delete(connection),
      });
      this.connections.add(connection);
      watchHeartbeat(connection, this.options.heartbeat);
    } catch {
      // The handshake has already told the peer why it failed, and other clients are not affected.
      socket.resume().end();
      socket.once(
        'close',
        after(REFUSAL_MS, () => socket.destroy()),
      );
    }
  }
}

export const STREAM_ENDED: Reason = because(
  'ERR_SHUT_DOWN',
  'The object was shut down before this stream ended. Read a stream to its end first.',
);

function endpoints({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
