import { createHash } from 'node:crypto';
import type { JetStreamClient, JetStreamManager, StreamConfig } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import { ForklineError, messageOf } from '../errors.js';
import { pause } from '../time.js';
import { openLink } from './link.js';

/** Part of every name on the engine, so that a later format can stand beside this one and read it. */
export const PREFIX = 'forkline1';
/** How long one request to the engine may take. One that meets an election is made again. */
export const REQUEST_MS = 1500;
const RETRY_MS = 100;
/** What headers and our own envelope may add to a value. */
const ENVELOPE_BYTES = 4096;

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
  readonly replicas: number;
  readonly timeout: number;
  readonly env: string;
  /** Where this account may be sent replies. */
  readonly inboxPrefix: string | undefined;
  #maxPayload = 1024 * 1024;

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
    this.replicas = replicas ?? (nats.info?.cluster ? 3 : 1);
    this.timeout = timeout;
    this.env = env;
    this.inboxPrefix = Reflect.get(natsOptions, 'inboxPrefix');
  }

  /** The most bytes that a value may take. */
  get maxValueBytes(): number {
    this.#maxPayload = this.nats.info?.max_payload ?? this.#maxPayload;
    return this.#maxPayload - ENVELOPE_BYTES;
  }

  /**
   * A user's name as one token of a subject or a stream's name. No character of it is syntax, and no two environments
   * meet.
   */
  token(kind: string, name: string): string {
    return `${kind}-${createHash('sha256')
      .update(JSON.stringify([this.env, name]))
      .digest('hex')
      .slice(0, 32)}`;
  }

  /** Makes a stream, unless it is there. One that is keeps its settings, its number of replicas included. @internal */
  async ensureStream(config: Partial<StreamConfig> & { name: string }): Promise<void> {
    try {
      await this.manager.streams.info(config.name);
    } catch (error) {
      if (!isApiError(error, 10059)) throw error;
      await this.manager.streams.add({ storage: 'file', num_replicas: this.replicas, ...config }).catch((error) => {
        if (!isApiError(error, 10058)) throw error;
      });
    }
  }

  /** Tries a request until it works, fails for good, or `timeout` has passed. `what` completes "Cannot ...". */
  async persist<T>(what: string, request: () => Promise<T>, timeout: number = this.timeout): Promise<T> {
    for (const start = performance.now(); ; await pause(RETRY_MS)) {
      try {
        return await request();
      } catch (cause) {
        if (cause instanceof ForklineError) throw cause;
        if (this.nats.isClosed()) throw clusterClosed();
        if (!mayPass(cause)) {
          const advice =
            'Check the engine\'s limits and permissions, and that "replicas" is not above its number of nodes.';
          throw new ForklineError('ERR_UNSUPPORTED', `Cannot ${what}: NATS says "${messageOf(cause)}". ${advice}`, {
            cause,
          });
        }
        if (performance.now() - start < timeout) continue;
        const message = `Cannot ${what}: NATS has not answered for ${timeout} ms (${messageOf(cause)}). Check that most of its nodes are up, and that "replicas" is not above their number.`;
        throw new ForklineError('ERR_NO_QUORUM', message, { cause });
      }
    }
  }
}

export function isApiError(error: unknown, ...codes: number[]): boolean {
  return error instanceof Error && 'apiError' in error && codes.includes(Reflect.get(error, 'code'));
}

/** A compare-and-set that lost. */
export function isWrongSequence(error: unknown): boolean {
  return isApiError(error, 10071, 10164);
}

/**
 * Silence, no responder, "temporarily unavailable", and a stream or its peers not being there yet all come of an
 * election.
 */
function mayPass(error: unknown): boolean {
  if (!(error instanceof Error) || !('apiError' in error))
    return !/permissions? violation|authorization/i.test(messageOf(error));
  return isApiError(error, 10005, 10008, 10009, 10014, 10023, 10059, 10118) || Reflect.get(error, 'status') === 503;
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
  const missing = (name: string) => (cause: unknown) => {
    throw new ForklineError(
      'ERR_UNSUPPORTED',
      `forkline/cluster cannot load the package ${name}. Install the clients with: ${INSTALL}`,
      { cause },
    );
  };
  return {
    core: await import('@nats-io/transport-node').catch(missing('@nats-io/transport-node')),
    jetstream: await import('@nats-io/jetstream').catch(missing('@nats-io/jetstream')),
    kv: await import('@nats-io/kv').catch(missing('@nats-io/kv')),
  };
}
