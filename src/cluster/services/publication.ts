import { randomUUID } from 'node:crypto';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { boolean, checkOptions, integer, milliseconds } from '../../base/options.js';
import { deferred } from '../../base/promises.js';
import { atMost, pause } from '../../base/time.js';
import { stubOf } from '../../rpc/proxy.js';
import { formatAddress, parseAddress } from '../../transport/address.js';
import type { Secret } from '../../transport/handshake.js';
import { type ServeOptions, type Server, serve, servedBy, serveRules } from '../../transport/serve.js';
import { type Engine, REQUEST_MS } from '../engine.js';
import { Claim } from './claim.js';
import { HEARTBEAT_MS, type Registry, type ServiceInfo } from './registry.js';

export interface PublishOptions extends Omit<ServeOptions, 'uri' | 'secret' | 'mode'> {
  /**
   * Makes this the name's only instance: `publish` fails if another is alive, and fails for others while this lives.
   */
  unique?: boolean;
  /** Default: any free port. */
  port?: number;
}

/** A service that this process has published. */
export interface Publication extends Readonly<ServiceInfo>, AsyncDisposable {
  /** Withdraws the name, then closes the server as `serve`'s `close` does. */
  close(options?: { grace?: number }): Promise<void>;
  /**
   * Resolves once it has closed: by request, because its worker or pool has ended, or because it lost a unique name.
   */
  wait(): Promise<void>;
}

export interface Site {
  engine: Engine;
  registry: Registry;
  host: string;
  secret: Secret;
}

const { uri: _uri, secret: _secret, mode: _mode, ...inherited } = serveRules;
const rules = { ...inherited, unique: boolean, port: integer(0, 65535) };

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
  const claim = new Claim(engine, registry, info, unique);

  const stop = new AbortController();
  const ended = deferred<void>();
  let beating: Promise<void> = Promise.resolve();
  const withdraw = async (grace: number | undefined) => {
    stop.abort();
    // If the engine is out of reach, the entry expires.
    await atMost(2 * REQUEST_MS, beating.then(() => claim.withdraw()).catch(ignore));
    claim.release();
    await server.close({ grace });
    onClose();
  };
  const close: Publication['close'] = async (closeOptions) => {
    const { grace } = checkOptions('close()', closeOptions, { grace: milliseconds });
    if (!stop.signal.aborted) ended.resolve(withdraw(grace));
    return ended.promise;
  };
  try {
    await engine.persist(`publish "${name}"`, () => claim.take());
  } catch (error) {
    await close();
    throw error;
  }

  beating = (async () => {
    for (await pause(HEARTBEAT_MS, stop.signal); !stop.signal.aborted; await pause(HEARTBEAT_MS, stop.signal)) {
      // An instance that has lost its unique name must disconnect its clients, or two instances would keep serving.
      if (stubOf(servedBy(object))?.target.closed || (await claim.renew().catch(ignore)) === 'lost') void close();
    }
  })();
  return { ...info, close, wait: () => ended.promise, [Symbol.asyncDispose]: () => close() };
}

/** Behind NAT, `host` is not one of this machine's own addresses. The server then listens on all interfaces. */
function listen(object: object, host: string, port: number, options: ServeOptions): Promise<Server> {
  const at = (address: string) =>
    serve(object, { ...options, uri: formatAddress({ scheme: options.tls ? 'tls' : 'tcp', host: address, port }) });
  return at(host)
    .catch((error) =>
      error?.code === 'EADDRNOTAVAIL' ? at(host.includes(':') ? '::' : '0.0.0.0') : Promise.reject(error),
    )
    .catch((cause) => {
      if (cause instanceof ForklineError) throw cause;
      const message = `Cannot listen on ${host}: ${messageOf(cause)}. Check "host" and "port".`;
      throw new ForklineError('ERR_INVALID_OPTION', message, { cause });
    });
}
