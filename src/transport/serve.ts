import { type AddressInfo, createServer } from 'node:net';
import type { TlsOptions } from 'node:tls';
import type { Cancel } from '../base/cancel.js';
import { ForklineError, ignore } from '../base/errors.js';
import {
  boolean,
  checkOptions,
  either,
  integer,
  invalid,
  milliseconds,
  type Rules,
  text,
  texts,
  unlimited,
} from '../base/options.js';
import { atMost, now } from '../base/time.js';
import { localAddresses } from '../platform/index.js';
import { onExit, onProcessEnd } from '../platform/process-end.js';
import { Service, type ServiceOptions } from '../rpc/calls/service.js';
import { isWorkerOrPool } from '../wire/values/registry.js';
import { accessCheck } from './access.js';
import {
  type Address,
  DEFAULT_ATTEMPTS,
  formatAddress,
  hideSecret,
  isLocal,
  localAddress,
  parseAddress,
  secretOf,
} from './address.js';
import { defaultMessageBytes, guardFor, guardRules, requireCredentials, TCP_OPTIONS } from './guards.js';
import type { Heartbeat } from './heartbeat.js';
import { Listener } from './listener.js';
import { asksForCertificates, certificateCheck, secureServer } from './tls.js';

export interface ServeOptions extends ServiceOptions {
  /** `unix:///path`, on Windows `pipe://name`, `tcp://host:port` or `tls://host:port`. Port 0 picks one. Default: a temp Unix socket. */
  uri?: string;
  /** For a Unix socket: its permission bits, such as `0o660`. Default: what the umask leaves. */
  mode?: number;
  /** Both sides prove that they have it. Needed for `tcp`, and for `tls` without client certificates. */
  secret?: string | Uint8Array;
  /** IP addresses and CIDR ranges. With this list, the unlisted are refused. */
  allow?: readonly string[];
  /** IP addresses and CIDR ranges to refuse, even if `allow` lists them. */
  deny?: readonly string[];
  /** The options of `tls.createServer`. */
  tls?: TlsOptions;
  /** The only methods that may be called. A nested one is written `users.find`. */
  methods?: readonly string[];
  /** Whether fields can be read and set, or which. Default: `true` on a Unix socket with no `methods` list. */
  properties?: boolean | readonly string[];
  /** Default: 256 MiB on a Unix socket, 32 MiB on the network. */
  maxMessageBytes?: number;
  /** Calls under way for each client. Default: 10,000. */
  maxCalls?: number;
  /** References and streams that each client can hold. Default: 100,000. */
  maxReferences?: number;
  /** Clients at once. One more is refused with `ERR_LIMIT`. Default: no limit. */
  maxConnections?: number;
  /** With `false`, errors reach clients without the server's stack frames. Default: `true`. */
  stacks?: boolean;
  /** Ends the connection of a client that has gone silent. Default: off. */
  heartbeat?: Heartbeat;
}

export interface Server extends AsyncDisposable {
  /** The address to `connect` to, with the port that was picked. */
  readonly uri: string;
  /**
   * Refuses new calls, gives those under way `grace` milliseconds (5,000) to end and be read, and ends every
   * connection.
   */
  close(options?: { grace?: number }): Promise<void>;
}

export const DEFAULT_GRACE_MS = 5000;

export const serveRules: Rules<ServeOptions> = {
  ...guardRules,
  uri: text,
  mode: { ...integer(0, 0o777), expected: 'permission bits from 0 to 0o777, such as 0o660' },
  allow: texts,
  deny: texts,
  methods: texts,
  threadsafe: boolean,
  dumped: boolean,
  maxConnections: either(integer(1), unlimited),
  stacks: boolean,
  maxCalls: either(integer(1), unlimited),
  maxReferences: either(integer(0), unlimited),
};

/** Serves an object from this process. */
export async function serve(object: object, options?: ServeOptions): Promise<Server> {
  if (Object(object) !== object || object instanceof Promise) {
    throw invalid('The first argument of serve()', 'an object or a function, and not a promise of one', object);
  }
  const checked = checkOptions('serve()', options, serveRules);
  const { address, removeFiles } = placeFor(checked);
  const service = new Service(servedBy(object), checked);
  let listener: Listener;
  let uri: string;
  try {
    ({ listener, uri } = await listen(address, service, checked));
  } catch (error) {
    if (checked.uri === undefined) removeFiles();
    throw error;
  }
  const flush = () => listener.flushForGood();
  // Install signal listeners only if there is a socket file to remove.
  const unflush = address.scheme === 'unix' ? onProcessEnd(flush) : onExit(flush);
  const unhook = address.scheme === 'unix' ? onProcessEnd(removeFiles) : ignore;

  let closed: Promise<void> | undefined;
  const stop = async (grace: number) => {
    const start = now();
    listener.stopAccepting();
    // The socket's file has gone, and its path may soon be another server's.
    unhook();
    if (checked.uri === undefined || checked.mode !== undefined) removeFiles();
    await atMost(
      grace,
      service.finish().then(() => listener.endStreams()),
    );
    await listener.close(grace - (now() - start));
    unflush();
  };
  const close: Server['close'] = async (options) => {
    const { grace = DEFAULT_GRACE_MS } = checkOptions('close()', options, { grace: milliseconds });
    closed ??= stop(grace);
    return closed;
  };
  return hideSecret({ uri, close, [Symbol.asyncDispose]: () => close() });
}

export function servedBy(object: object): object {
  return isWorkerOrPool(object) ? (object as { object: object }).object : object;
}

function placeFor({ uri, mode, secret }: ServeOptions): { address: Address; removeFiles: Cancel } {
  if (uri !== undefined) {
    const address = parseAddress(uri);
    return { address, removeFiles: isLocal(address) ? () => localAddresses.remove(address.path) : ignore };
  }
  const folder = localAddresses.createFolder(DEFAULT_ATTEMPTS);
  const path = folder.take(DEFAULT_ATTEMPTS);
  if (mode !== undefined) folder.admit(mode);
  const address = localAddress(path, secret === undefined ? localAddresses.newSecret() : undefined);
  return { address, removeFiles: () => folder.giveBack(path) };
}

async function listen(
  address: Address,
  service: Service,
  options: ServeOptions,
): Promise<{ listener: Listener; uri: string }> {
  const { tls, allow, deny, maxConnections, heartbeat, stacks, maxCalls = 10_000, maxReferences = 100_000 } = options;
  const secret = secretOf(address, options.secret);
  requireCredentials(address, options, asksForCertificates(tls));
  if (isLocal(address) && (allow || deny)) {
    const message =
      'The options "allow" and "deny" apply to tcp:// and tls://. Guard a Unix socket by its folder, or use a secret.';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }
  if (!isLocal(address) && options.mode !== undefined) {
    const message = `The option "mode" applies to a Unix socket, and this address is ${address.scheme}://. Use "allow" there.`;
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }
  const secure = address.scheme === 'tls';
  const allows = isLocal(address) ? undefined : accessCheck(allow, deny);
  const server = secure ? secureServer(tls) : createServer(address.scheme === 'tcp' ? TCP_OPTIONS : {});
  const listener = new Listener(server, {
    service: Promise.resolve(service),
    maxMessageBytes: options.maxMessageBytes ?? defaultMessageBytes(address),
    guard: guardFor(address, options),
    copies: undefined,
    secret,
    allows,
    certified: secure && secret === undefined ? certificateCheck(tls as TlsOptions) : undefined,
    maxConnections,
    heartbeat,
    stacks,
    secure,
    maxCalls,
    maxReferences,
  });
  if (isLocal(address)) {
    await localAddresses.claim(address.path);
    if (options.mode === undefined) await listener.listen({ path: address.path });
    else await listenWithMode(listener, address.path, options.mode);
    return { listener, uri: formatAddress(address) };
  }
  await listener.listen({ host: address.host, port: address.port });
  return { listener, uri: formatAddress({ ...address, port: (server.address() as AddressInfo).port }) };
}

async function listenWithMode(listener: Listener, path: string, mode: number): Promise<void> {
  try {
    await localAddresses.bindWithMode(path, mode, (hidden) => listener.listen({ path: hidden }));
  } catch (error) {
    listener.stopAccepting();
    throw error;
  }
}
