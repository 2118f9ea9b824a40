import { randomUUID } from 'node:crypto';
import { ForklineError, ignore } from '../../errors.js';
import { boolean, checkOptions, integer } from '../../options.js';
import { handleOf } from '../../rpc/proxy.js';
import { atMost, pause } from '../../time.js';
import { formatAddress, parseAddress } from '../../transport/address.js';
import type { Secret } from '../../transport/handshake.js';
import { type ServeOptions, type Server, serve, serveRules } from '../../transport/serve.js';
import { type Engine, PREFIX, REQUEST_MS } from '../engine.js';
import { HEARTBEAT_MS, type Registry, type ServiceInfo } from './registry.js';

export interface PublishOptions extends Omit<ServeOptions, 'uri' | 'secret'> {
  /** Refused while another live instance has the name, and refuses others while it lives. */
  unique?: boolean;
  /** Default: any free port. */
  port?: number;
}

/** A service that this process has published. */
export interface Publication extends Readonly<ServiceInfo>, AsyncDisposable {
  /** Withdraws the name, then closes the server as `serve`'s `close` does. */
  close(options?: { grace?: number }): Promise<void>;
}

export interface Site {
  engine: Engine;
  registry: Registry;
  host: string;
  secret: Secret;
}

const { uri: _uri, secret: _secret, ...inherited } = serveRules;
const rules = { ...inherited, unique: boolean, port: integer(0, 65535) };
const UNIQUE = 'unique';
/** A holder that has only lost the engine for a moment is back within this time. */
const RECONNECT_MS = 750;

/** Serves an object and keeps its entry alive, until it is closed or the worker or pool behind it has ended. */
export async function publish(
  site: Site,
  name: string,
  object: object,
  options: PublishOptions | undefined,
  onClose: () => void,
): Promise<Publication> {
  const { engine, registry, host, secret } = site;
  const { unique = false, port = 0, ...serveOptions } = checkOptions('publish()', options, rules);
  const server = await listen(object, host, port, { ...serveOptions, secret });
  const uri = formatAddress({ ...parseAddress(server.uri), host } as ReturnType<typeof parseAddress>);
  const info: ServiceInfo = { name, id: randomUUID(), host, pid: process.pid, uri };
  const key = registry.keyFor(name, unique ? UNIQUE : info.id);
  const presence = engine.nats.subscribe(presenceOf(info), { callback: (_error, message) => void message?.respond() });

  const stop = new AbortController();
  let beating: Promise<void> = Promise.resolve();
  let closed: Promise<void> | undefined;
  const withdraw = async (closeOptions?: { grace?: number }) => {
    stop.abort();
    // If the engine is out of reach, the entry expires.
    await atMost(2 * REQUEST_MS, beating.then(() => registry.withdraw(key, info.id)).catch(ignore));
    presence.unsubscribe();
    await server.close(closeOptions);
    onClose();
  };
  const close: Publication['close'] = (closeOptions) => (closed ??= withdraw(closeOptions));

  const renew = async (): Promise<boolean> => {
    if (!unique) return registry.put(key, info);
    const entry = await registry.get(key);
    const rival = entry?.info?.id === info.id ? undefined : entry?.info;
    return !(rival && (await isAlive(engine, rival))) && registry.put(key, info, entry?.revision ?? 0);
  };
  try {
    await engine.persist(`publish "${name}"`, async () => {
      // Each writes and then looks, so of a unique instance and another that come together, at least one sees the other.
      const written = await renew();
      const others = unique ? await registry.list(name) : [(await registry.get(registry.keyFor(name, UNIQUE)))?.info];
      const rivals = await Promise.all(
        others.map(async (other) => other && other.id !== info.id && (await isAlive(engine, other)) && other),
      );
      const rival = rivals.find(Boolean);
      if (rival)
        throw new ForklineError(
          'ERR_NAME_TAKEN',
          `The name "${name}" is held by process ${rival.pid} on ${rival.host}. Stop that one, or choose another name.`,
        );
      if (!written) throw new Error('the entry changed meanwhile');
    });
  } catch (error) {
    await close();
    throw error;
  }

  beating = (async () => {
    for (await pause(HEARTBEAT_MS, stop.signal); !stop.signal.aborted; await pause(HEARTBEAT_MS, stop.signal)) {
      if (handleOf(object)?.target.closed) void close();
      else await renew().catch(ignore);
    }
  })();
  return { ...info, close, [Symbol.asyncDispose]: () => close() };
}

/** `host` may be an address that is translated on the way here, and so not one of this machine's own. */
function listen(object: object, host: string, port: number, options: ServeOptions): Promise<Server> {
  const at = (address: string) =>
    serve(object, { ...options, uri: formatAddress({ scheme: options.tls ? 'tls' : 'tcp', host: address, port }) });
  return at(host).catch((error) =>
    error?.code === 'EADDRNOTAVAIL' ? at(host.includes(':') ? '::' : '0.0.0.0') : Promise.reject(error),
  );
}

function presenceOf({ id }: ServiceInfo): string {
  return `${PREFIX}.presence.${id.replace(/[^\w-]/g, '')}`;
}

/** An entry outlasts its process by seconds. Its subscription does not, so a restarted service need not wait for its name. */
async function isAlive({ nats, clients }: Engine, instance: ServiceInfo): Promise<boolean> {
  const listens = () =>
    nats.request(presenceOf(instance), undefined, { timeout: 500 }).then(
      () => true,
      (error) => !(error instanceof clients.core.RequestError && error.isNoResponders()),
    );
  return (await listens()) || (await pause(RECONNECT_MS).then(listens));
}
