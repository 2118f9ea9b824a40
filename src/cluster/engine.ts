import { hash } from 'node:crypto';
import type { JetStreamClient, JetStreamManager, StreamConfig } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { ForklineError, messageOf } from '../base/errors.js';
import { pause } from '../base/time.js';
import { importLate } from '../package/files.js';
import { Denials } from './denials.js';
import { createFitting, type Fit } from './fit.js';
import { openLink } from './link.js';
import { Api, isApiError, refusalOf } from './refusals.js';
import { Window } from './window.js';

/** Part of every name on the engine, so that a later storage format can coexist with this one and read its data. */
export const PREFIX = 'forkline1';
/** How long one request to the engine may take. A request that times out during an election is retried. */
export const REQUEST_MS = 1500;
const RETRY_MS = 100;
/** What headers and our own envelope may add to a value. */
const ENVELOPE_BYTES = 4096;

/** The most bytes in flight to or from the engine. More would delay pings and group heartbeats on a slow link. */
export const WINDOW_BYTES: number = 2 ** 20;
const MAX_READS = 32;
/** The slowest link that timeouts allow for: 4 Mbit/s. */
const BYTES_PER_MS = 500;
/** The size of a stream, where the account demands one and has room for it. */
const STREAM_BYTES = 2 ** 30;

const INSTALL = 'npm install @nats-io/transport-node@3.4 @nats-io/jetstream@3.4 @nats-io/kv@3.4';
const START = 'Start one with "nats-server -js"';

export interface EngineOptions {
  servers: readonly string[];
  env: string;
  replicas: number | undefined;
  nats: object;
  timeout: number;
}

/** @internal The clients' types stay out of our declarations, which must compile under any of a user's settings. */
export interface Clients {
  core: typeof import('@nats-io/transport-node');
  jetstream: typeof import('@nats-io/jetstream');
  kv: typeof import('@nats-io/kv');
}

/** The connection to NATS, and what every part of the cluster asks of it. */
export class Engine {
  /** @internal */
  readonly js: JetStreamClient;
  /** @internal */
  readonly clients: Clients;
  /** @internal */
  readonly nats: NatsConnection;
  /** @internal */
  readonly manager: JetStreamManager;
  /** @internal */
  readonly denials: Denials;
  /** Limits the large outgoing messages in flight, across all queues. */
  readonly uplink: Window = new Window(Infinity, WINDOW_BYTES);
  /** Limits the reads of stored messages in flight. */
  readonly downlink: Window = new Window(MAX_READS, WINDOW_BYTES);
  readonly timeout: number;
  readonly env: string;
  /** The prefix of the subjects on which this account may receive replies. */
  readonly inboxPrefix: string | undefined;
  readonly #replicas: number | undefined;
  #maxPayload = 1024 * 1024;
  /** Why the engine ended the connection, if it did. */
  #dismissal: Error | undefined;

  static async connect(options: EngineOptions): Promise<Engine> {
    const clients = await loadClients();
    const servers = [...options.servers];
    // The defaults would give up after ten tries, and take four minutes to notice a server that has gone silent.
    const persistence = {
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      noAsyncTraces: true,
      pingInterval: 1000,
      maxPingOut: 3,
      timeout: 2000,
    };
    const nats = await openLink(clients.core, { name: 'forkline', ...persistence, ...options.nats, servers }).catch(
      (cause) => {
        const where = servers.map((server) =>
          server.replace(/\/\/.*@|^[^/]*@/, (part) => (part.startsWith('//') ? '//' : '')),
        );
        if (cause instanceof clients.core.AuthorizationError) {
          throw new ForklineError(
            'ERR_DENIED',
            `NATS at ${where} refused us. Pass its credentials in the option "nats".`,
            { cause },
          );
        }
        throw new ForklineError(
          'ERR_DISCONNECTED',
          `Cannot reach NATS at ${where}: ${messageOf(cause)}. ${START}, or check "servers".`,
          { cause },
        );
      },
    );
    try {
      if (!nats.info?.jetstream && !nats.info?.cluster) throw noJetStream();
      const manager = await clients.jetstream.jetstreamManager(nats, { checkAPI: false, timeout: REQUEST_MS });
      const engine = new Engine(clients, nats, manager, options);
      // A server without JetStream may still route to others that have it.
      await engine.persist('join', () =>
        manager.getAccountInfo().catch((error) => {
          const lacksIt = error?.code === 10039 || (error?.name === 'JetStreamNotEnabled' && !nats.info?.jetstream);
          throw lacksIt ? noJetStream() : error;
        }),
      );
      return engine;
    } catch (error) {
      await nats.close();
      throw error;
    }
  }

  private constructor(
    clients: Clients,
    nats: NatsConnection,
    manager: JetStreamManager,
    { env, replicas, timeout, nats: natsOptions }: EngineOptions,
  ) {
    this.clients = clients;
    this.nats = nats;
    this.manager = manager;
    this.js = clients.jetstream.jetstream(nats, { timeout: REQUEST_MS });
    this.denials = new Denials(nats);
    this.#replicas = replicas;
    this.timeout = timeout;
    this.env = env;
    this.inboxPrefix = Reflect.get(natsOptions, 'inboxPrefix');
    void nats.closed().then((error) => (this.#dismissal = error ?? undefined));
  }

  /** The most bytes that a value may take. */
  get maxValueBytes(): number {
    this.#maxPayload = this.nats.info?.max_payload ?? this.#maxPayload;
    return this.#maxPayload - ENVELOPE_BYTES;
  }

  /**
   * Hashes a user's name into one token of a subject or stream name. The token has no character that is special to
   * NATS, and differs between environments.
   */
  token(kind: string, name: string): string {
    return `${kind}-${digestOf(JSON.stringify([this.env, name]))}`;
  }

  /**
   * Creates a stream if it is missing. An existing stream keeps its settings, including its number of replicas.
   * @internal
   */
  async ensureStream(config: Partial<StreamConfig> & { name: string }): Promise<StreamConfig> {
    const { streams } = this.manager;
    const add = async ({ replicas, maxBytes = -1, fairBytes }: Fit) => {
      const made = await streams.add({
        storage: 'file',
        discard: 'new',
        ...config,
        num_replicas: replicas,
        max_bytes: maxBytes,
      });
      return fairBytes ? streams.update(config.name, { max_bytes: fairBytes }) : made;
    };
    const info = await streams
      .info(config.name)
      .catch((error) =>
        isApiError(error, Api.StreamNotFound) ? this.create(add, config.max_bytes) : Promise.reject(error),
      )
      .catch((error) => (isApiError(error, Api.StreamExists) ? streams.info(config.name) : Promise.reject(error)));
    return info.config;
  }

  /**
   * Calls `make` with the settings that the engine requires of a new stream. `wanted` is the size to ask for if the
   * engine requires a size.
   */
  create<T>(make: (fit: Fit) => Promise<T>, maxBytes?: number, wanted: number = STREAM_BYTES): Promise<T> {
    // A single node that accepts leaf nodes also reports a cluster name, so 3 replicas may turn out to be too many.
    const replicas = this.#replicas ?? (this.nats.info?.cluster ? 3 : 1);
    return createFitting(this.manager, { replicas, maxBytes, wanted, mayBeAlone: this.#replicas === undefined }, make);
  }

  /** The error for an operation that is attempted after the cluster has closed. */
  closedError(): ForklineError {
    const cause = this.#dismissal;
    if (!cause) return clusterClosed();
    const message = `The engine has ended the connection: "${cause.message}". Check that it still takes this process's credentials, and join again.`;
    return new ForklineError('ERR_SHUT_DOWN', message, { cause });
  }

  /** Tries a request until it works, fails for good, or `timeout` has passed. `what` completes "Cannot ...". */
  async persist<T>(what: string, request: () => Promise<T>, timeout: number = this.timeout): Promise<T> {
    for (const start = performance.now(); ; await pause(RETRY_MS)) {
      try {
        return await request();
      } catch (cause) {
        if (cause instanceof ForklineError) throw cause;
        if (this.nats.isClosed()) throw await this.nats.closed().then(() => this.closedError());
        const refusal = refusalOf(cause, what);
        if (refusal) throw refusal;
        if (performance.now() - start < timeout) continue;
        const message = `Cannot ${what}: NATS has not answered for ${timeout} ms (${messageOf(cause)}). Check that most of its nodes are up, and that "replicas" is not above their number.`;
        throw new ForklineError('ERR_NO_QUORUM', message, { cause });
      }
    }
  }
}

/** The timeout for a request that sends or receives this many bytes, queued behind a full window on a slow link. */
export function patienceFor(bytes: number): number {
  return REQUEST_MS + (WINDOW_BYTES + bytes) / BYTES_PER_MS;
}

export function digestOf(text: string): string {
  return hash('sha256', text).slice(0, 32);
}

export function clusterClosed(): ForklineError {
  return new ForklineError('ERR_SHUT_DOWN', 'The cluster connection has been closed. Join again to go on.');
}

export function tooLarge(what: string, bytes: number | string, limit: number): ForklineError {
  const message = `${what} takes ${bytes} bytes, and the engine carries ${limit}. Send a path or a key in its place, or raise max_payload on nats-server.`;
  return new ForklineError('ERR_LIMIT', message);
}

function noJetStream(): ForklineError {
  return new ForklineError('ERR_UNSUPPORTED', `This NATS server, or this account on it, has no JetStream. ${START}.`);
}

async function loadClients(): Promise<Clients> {
  const load = <T>(name: string) =>
    importLate<T>(name).catch((cause) => {
      const message = `forkline/cluster cannot load the package ${name}. Install the clients with: ${INSTALL}`;
      throw new ForklineError('ERR_UNSUPPORTED', message, { cause });
    });
  return {
    core: await load('@nats-io/transport-node'),
    jetstream: await load('@nats-io/jetstream'),
    kv: await load('@nats-io/kv'),
  };
}
