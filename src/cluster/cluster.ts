import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { ForklineError } from '../base/errors.js';
import { abortSignal, callable, checkOptions, checkValue } from '../base/options.js';
import { warn } from '../base/warnings.js';
import type { Client } from '../transport/connect.js';
import { configFor } from '../worker/config.js';
import type { ModuleSource, ObjectSource } from '../worker/spawn.js';
import { Engine, REQUEST_MS } from './engine.js';
import { Group } from './group/group.js';
import { Log } from './group/log.js';
import { type GroupOptions, groupRules } from './group/membership.js';
import { type Reducer, Replica } from './group/replica.js';
import { Singleton, type SingletonOptions, singletonRules } from './group/singleton.js';
import { closeLink } from './link.js';
import { type ClusterOptions, clusterRules, DEFAULT_ENV, nameRule, serverList } from './options.js';
import { Parts } from './parts.js';
import { openQueue } from './queue/queue.js';
import { listQueues } from './queue/store.js';
import type { JobQueue, QueueOptions } from './queue/types.js';
import { type FindOptions, find } from './services/locator.js';
import { type Publication, type PublishOptions, publish, type Site } from './services/publication.js';
import { Registry, type ServiceInfo } from './services/registry.js';
import { type ServiceEvent, watchServices } from './services/watch.js';

/**
 * Connects to the engine, a NATS server with JetStream. The connection keeps this process running until it is closed.
 */
export async function joinCluster(options: ClusterOptions): Promise<Cluster> {
  const {
    servers,
    secret,
    env = DEFAULT_ENV,
    replicas,
    host,
    nats = {},
    timeout = 15_000,
  } = checkOptions('joinCluster()', options, clusterRules);
  checkValue('The option "servers" of joinCluster()', servers, serverList);
  const engine = await Engine.connect({ servers, env, replicas, nats, timeout });
  try {
    return new Cluster(engine, host ?? (await addressTowards(engine.nats.getServer())), secret);
  } catch (error) {
    await engine.nats.close();
    throw error;
  }
}

/** One process's connection to a cluster. */
export class Cluster implements AsyncDisposable {
  /** The address at which others reach this machine. */
  readonly host: string;
  readonly #engine: Engine;
  readonly #registry: Registry;
  readonly #secret: ClusterOptions['secret'];
  readonly #parts = new Parts(() => this.#engine.closedError());
  #closed: Promise<void> | undefined;

  constructor(engine: Engine, host: string, secret: ClusterOptions['secret']) {
    this.host = host;
    this.#engine = engine;
    this.#registry = new Registry(engine);
    this.#secret = secret;
    // The NATS client stops reconnecting when the engine no longer accepts its credentials.
    void engine.nats.closed().then((error) => {
      if (error) warn(engine.closedError().message, error);
      return this.close();
    });
  }

  /** The names of the queues of this environment. For the command line. @internal */
  static queuesOf(cluster: Cluster): Promise<string[]> {
    return listQueues(cluster.#engine);
  }

  /** Serves an object under a name, until the publication is closed or the object's worker or pool has ended. */
  async publish(name: string, object: object, options?: PublishOptions): Promise<Publication> {
    const site = this.#site('publish()', name);
    return this.#parts.open((onClose) => publish(site, name, object, options, onClose));
  }

  /** Connects to an instance, on this machine if there is one. If that instance dies, later calls go to another. */
  async find<T = unknown>(name: string, options?: FindOptions): Promise<Client<T>> {
    const site = this.#site('find()', name);
    return this.#parts.open((onClose) => find<T>(site, name, options, onClose), 'last');
  }

  async findAll(name: string): Promise<ServiceInfo[]> {
    checkName('findAll()', name);
    return this.#engine.persist('list the services', () => this.#registry.list(name));
  }

  services(): Promise<ServiceInfo[]> {
    return this.#engine.persist('list the services', () => this.#registry.list());
  }

  /** Yields the instances that are up, then each one that comes up or goes down, until the cluster is closed. */
  async *watchServices(options?: { signal?: AbortSignal }): AsyncGenerator<ServiceEvent, void> {
    const { signal } = checkOptions('watchServices()', options, { signal: abortSignal });
    yield* watchServices(
      this.#engine,
      this.#registry,
      AbortSignal.any([this.#parts.signal, ...(signal ? [signal] : [])]),
    );
    signal?.throwIfAborted();
  }

  queue<T = unknown>(name: string, options?: QueueOptions): JobQueue<T> {
    checkName('queue()', name);
    return openQueue(this.#engine, this.#parts, name, options);
  }

  /** Joins a closed process group. */
  async group<Message = unknown>(name: string, options?: GroupOptions): Promise<Group<Message>> {
    const log = this.#log('group', 'group()', name);
    const checked = checkOptions('group()', options, groupRules);
    return this.#parts.open((onClose) => Group.join<Message>(log, this.host, checked, onClose), 'last');
  }

  /**
   * Joins a replicated state machine, and resolves once this replica has caught up. Only the `initial` of the first
   * member ever to join is used.
   */
  async replicate<State, Command>(
    name: string,
    initial: State,
    reducer: Reducer<State, Command>,
    options?: GroupOptions,
  ): Promise<Replica<State, Command>> {
    const log = this.#log('replica', 'replicate()', name);
    checkValue('The reducer given to replicate()', reducer, callable);
    const checked = checkOptions('replicate()', options, groupRules);
    return this.#parts.open((onClose) => Replica.join(log, this.host, checked, [initial, reducer], onClose), 'last');
  }

  /** Keeps one supervised worker running in the whole cluster. It takes the sources and options of `spawn`. */
  singleton<T, Args extends unknown[] = never[]>(
    name: string,
    source: ((...args: Args) => T | PromiseLike<T>) | (new (...args: Args) => T),
    options?: SingletonOptions<NoInfer<T>> & { args?: readonly [...Args] },
  ): Promise<Singleton<T>>;
  singleton<T = unknown>(
    name: string,
    module: ModuleSource,
    options?: SingletonOptions<T> & { args?: readonly unknown[] },
  ): Promise<Singleton<T>>;
  singleton<T extends object>(
    name: string,
    object: T & ObjectSource<T>,
    options?: SingletonOptions<NoInfer<T>>,
  ): Promise<Singleton<T>>;
  async singleton(name: string, source: unknown, options?: object): Promise<unknown> {
    const log = this.#log('singleton', 'singleton()', name);
    const {
      votes,
      expectedVotes,
      restart = true,
      stdio = 'inherit',
      ...own
    } = checkOptions<SingletonOptions<unknown>>('singleton()', options, singletonRules);
    const config = configFor('singleton()', Cluster.prototype.singleton, source, {
      restart,
      stdio,
      ...own,
    });
    return Singleton.join(this.#parts, log, this.host, { votes, expectedVotes }, config);
  }

  /** Closes all that was opened through this connection, and then the connection. */
  close(): Promise<void> {
    const { nats } = this.#engine;
    this.#closed ??= this.#parts.close().then(() => closeLink(nats, REQUEST_MS));
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #log(kind: string, caller: string, name: string): Log {
    checkName(caller, name);
    return new Log(this.#engine, kind, name);
  }

  #site(caller: string, name: string): Site {
    checkName(caller, name);
    const secret = this.#secret;
    if (secret === undefined)
      throw new ForklineError(
        'ERR_INVALID_OPTION',
        `${caller} needs the option "secret" of joinCluster(), the same on every machine.`,
      );
    return { engine: this.#engine, registry: this.#registry, host: this.host, secret };
  }
}

/** @internal */
export const queuesOf: (cluster: Cluster) => Promise<string[]> = Cluster.queuesOf;

function checkName(caller: string, name: string): void {
  checkValue(`The name given to ${caller}`, name, nameRule);
}

/** Connecting a UDP socket sends nothing, and makes the system choose the address that it would send from. */
async function addressTowards(server: string): Promise<string> {
  const { address, family } = await lookup(server.replace(/:\d+$/, '').replace(/^\[|\]$/g, ''));
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  try {
    socket.connect(4222, address);
    await once(socket, 'connect');
    return socket.address().address;
  } finally {
    socket.close();
  }
}
