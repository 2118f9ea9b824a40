import { once } from 'node:events';
import type { ListenOptions, Server, Socket } from 'node:net';
import { ignore } from '../errors.js';
import { because, Connection, type ConnectionOptions, type Reason } from '../rpc/connection.js';
import type { Service } from '../rpc/service.js';
import { after, atMost, type Cancel } from '../time.js';
import { HANDSHAKE_MS, type Secret, welcome } from './handshake.js';

/** How long a refused peer has to read why. */
const REFUSAL_MS = 500;

export interface ListenerOptions extends Pick<ConnectionOptions, 'guard' | 'maxCalls' | 'maxReferences' | 'dial'> {
  /** A promise, since a child takes its path before it loads the object. Clients wait meanwhile. */
  service: Promise<Service>;
  maxMessageBytes: number;
  secret?: Secret | undefined;
  allows?: ((address: string | undefined) => boolean) | undefined;
  /** The server is a TLS server. */
  secure?: boolean;
}

/** Accepts clients for a service: one handshake and one connection for each. */
export class Listener {
  readonly connections: Set<Connection> = new Set();
  readonly #sockets = new Set<Socket>();
  /** The handshake timers of TLS clients, which start before their secure socket exists. */
  readonly #timers = new Map<string, Cancel>();
  #closed: Promise<unknown> | undefined;

  constructor(
    private readonly server: Server,
    private readonly options: ListenerOptions,
  ) {
    server.on('connection', (socket) => this.#arrive(socket));
    server.on('secureConnection', (socket) => void this.#admit(socket, this.#timers.get(endpoints(socket)) ?? ignore));
  }

  async listen(where: ListenOptions): Promise<void> {
    const { server } = this;
    // `listen` ends in this call, after it has loaded `node:cluster`, which would add 3% to a child's start.
    const bind: unknown = where.path !== undefined && Reflect.get(server, '_listen2');
    if (typeof bind === 'function') bind.call(server, where.path, -1, -1);
    else server.listen({ ...where, exclusive: true });
    await once(server, 'listening');
    // Running out of descriptors fails one accept, and must not end the process.
    this.server.on('error', ignore);
  }

  /** Takes no more clients. A Unix socket's file goes at once. */
  stopAccepting(): void {
    this.#closed ??= new Promise((resolve) => this.server.close(resolve));
  }

  /** Ends every connection, and resolves when their sockets have closed. */
  async close(): Promise<void> {
    this.stopAccepting();
    const written = [...this.connections].map((connection) => {
      connection.hangUp('ERR_DISCONNECTED', 'The server has closed. Connect again when it is back.');
      return connection.flushed();
    });
    await atMost(HANDSHAKE_MS, Promise.all(written));
    for (const socket of this.#sockets) socket.destroy();
    await this.#closed;
  }

  /** Ends the streams that clients are reading, and resolves when their clean-up has run. */
  async endStreams(): Promise<void> {
    await Promise.all([...this.connections].map(({ links }) => links.producers.close(STREAM_ENDED)));
  }

  #arrive(socket: Socket): void {
    const key = endpoints(socket);
    const cancel = after(HANDSHAKE_MS, () => socket.destroy());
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
    const { maxMessageBytes, secret, allows, dial, secure, service: ready, ...limits } = this.options;
    socket.on('error', ignore);
    try {
      const terms = { maxMessageBytes, addresses: dial !== undefined };
      const peer = await welcome(socket, terms, secret, allows?.(socket.remoteAddress) ?? true);
      stopTimer();
      const service = await ready;
      if (socket.destroyed) return;
      const connection: Connection = new Connection(socket, {
        ...limits,
        label: 'the client',
        service,
        dial: peer.addresses ? dial : undefined,
        sendLimit: Math.min(peer.maxMessageBytes, maxMessageBytes),
        receiveLimit: maxMessageBytes,
        paced: true,
        onClose: () => this.connections.delete(connection),
      });
      this.connections.add(connection);
    } catch {
      // The handshake has told the peer why, and it costs nobody else anything.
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
