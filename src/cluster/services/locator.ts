import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { abortSignal, checkOptions, milliseconds } from '../../base/options.js';
import { after, pause } from '../../base/time.js';
import type { Connection } from '../../rpc/connection.js';
import { because } from '../../rpc/reason.js';
import { parseAddress } from '../../transport/address.js';
import { type Client, type ConnectOptions, client, connectRules } from '../../transport/connect.js';
import { type OpenOptions, open } from '../../transport/open.js';
import { DEFAULT_PATIENCE_MS, Redialer } from '../../transport/redialer.js';
import { clusterClosed } from '../engine.js';
import type { Site } from './publication.js';
import type { ServiceInfo } from './registry.js';

export interface FindOptions
  extends Pick<ConnectOptions, 'tls' | 'properties' | 'maxMessageBytes' | 'heartbeat' | 'signal'> {
  /** Milliseconds to wait for an instance: at first, and for each call after its instance has died. Default: 10,000. */
  timeout?: number;
}

const { tls, properties, maxMessageBytes, heartbeat } = connectRules;
const rules = { tls, properties, maxMessageBytes, heartbeat, timeout: milliseconds, signal: abortSignal };
/** An instance that takes longer to connect to is passed over for the next. */
const CONNECT_MS = 2000;
const LOOK_AGAIN_MS = 100;
const CHECK_MS = 2000;

/** A client of whichever instance of a name is alive. */
export async function find<T>(
  site: Site,
  name: string,
  options: FindOptions | undefined,
  onClose: () => void,
): Promise<Client<T>> {
  const { timeout = DEFAULT_PATIENCE_MS, signal, ...connectOptions } = checkOptions('find()', options, rules);
  const locator = new Locator(site, name);
  const settings = { ...connectOptions, secret: site.secret, timeout: CONNECT_MS };
  const redialer = new Redialer((attempt) => locator.connect(attempt), name, settings, timeout);
  for (const start = performance.now(); ; await pause(LOOK_AGAIN_MS, signal)) {
    try {
      signal?.throwIfAborted();
      await redialer.dial(signal);
      return client(redialer.object, () => redialer.close().then(onClose));
    } catch (cause) {
      signal?.throwIfAborted();
      if (!(cause instanceof ForklineError) || cause.code !== 'ERR_DISCONNECTED') throw cause;
      if (performance.now() - start < timeout) continue;
      throw new ForklineError('ERR_TIMEOUT', `Nothing was found within ${timeout} ms. ${cause.message}`, { cause });
    }
  }
}

class Locator {
  /** The last list of instances from the engine, for use while the engine is down. */
  #known: ServiceInfo[] = [];
  /** The instance that was last in use, and so has probably died. */
  #last: string | undefined;

  constructor(
    private readonly site: Site,
    private readonly name: string,
  ) {}

  async connect(options: OpenOptions): Promise<Connection> {
    const { registry, host, engine } = this.site;
    let problem: unknown;
    this.#known = await registry.list(this.name).catch((error) => {
      problem = error;
      return this.#known;
    });
    if (engine.nats.isClosed()) throw clusterClosed();
    const rank = (instance: ServiceInfo) =>
      (instance.id === this.#last ? 2 : instance.host === host ? 0 : 1) + Math.random();
    const ranked = this.#known.map((instance) => ({ instance, rank: rank(instance) })).sort((a, b) => a.rank - b.rank);

    let refusal: unknown;
    for (const { instance } of ranked) {
      try {
        const connection = await open(parseAddress(instance.uri), options);
        this.#last = instance.id;
        this.#watch(connection, instance);
        return connection;
      } catch (error) {
        options.signal?.throwIfAborted();
        if ((error as ForklineError).code === 'ERR_DENIED') refusal = error;
        else problem = error;
      }
    }
    if (refusal) throw refusal;
    const why = problem ? `(${messageOf(problem)})` : `in the environment "${engine.env}"`;
    throw new ForklineError(
      'ERR_DISCONNECTED',
      `No instance of "${this.name}" is up ${why}. Publish one, or check the name and "env".`,
      { cause: problem },
    );
  }

  /**
   * A machine that loses power closes no socket. So the connection is closed once its instance is both silent and gone
   * from the registry.
   */
  #watch(connection: Connection, instance: ServiceInfo): void {
    let silent = false;
    let reads = -1;
    const check = async () => {
      if (connection.reason) return;
      const wasSilent = silent;
      silent = connection.busy && connection.reads === reads;
      reads = connection.reads;
      if (silent && !wasSilent) connection.ping().catch(ignore);
      const listed = silent && wasSilent ? await this.site.registry.list(this.name).catch(() => undefined) : undefined;
      if (listed && !listed.some(({ id }) => id === instance.id) && connection.reads === reads) {
        connection.close(
          because(
            'ERR_DISCONNECTED',
            `The instance of "${this.name}" at ${instance.uri} has gone silent. The next call goes to another.`,
          ),
        );
      }
      after(CHECK_MS, check, { keepAlive: false });
    };
    void check();
  }
}
