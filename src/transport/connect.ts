import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { abortSignal, bare, boolean, checkOptions, either, group, milliseconds, type Rules } from '../base/options.js';
import type { Remote } from '../rpc/types/remote.js';
import { formatAddress, parseAddress } from './address.js';
import { dialWorker, places } from './directory.js';
import { guardRules, requireCredentials } from './guards.js';
import { HANDSHAKE_MS } from './handshake.js';
import type { Heartbeat } from './heartbeat.js';
import { open } from './open.js';
import { CLIENT_CLOSED, DEFAULT_PATIENCE_MS, Redialer } from './redialer.js';

export interface ConnectOptions {
  /** The server's secret. */
  secret?: string | Uint8Array;
  /** The options of `tls.connect`. */
  tls?: TlsOptions;
  /** Keeps `object` usable across server restarts. A call waits up to `timeout` ms (default: 10,000) for the server. */
  reconnect?: boolean | { timeout?: number };
  /** Whether the server can read and set fields of the objects that you pass by reference. Default: only on Unix. */
  properties?: boolean;
  /** Default: 256 MiB on a Unix socket, 32 MiB on the network. */
  maxMessageBytes?: number;
  /** Milliseconds for connecting and the handshake. Default: 5,000. */
  timeout?: number;
  /** Ends the connection once the server has gone silent. Default: off. */
  heartbeat?: Heartbeat;
  /** Gives up connecting. It has no effect once `connect` has resolved. */
  signal?: AbortSignal;
}

export interface Client<T> extends AsyncDisposable {
  readonly object: Remote<T>;
  /** Ends the connection. Calls under way reject with `ERR_DISCONNECTED`. */
  close(): Promise<void>;
}

export const connectRules: Rules<ConnectOptions> = {
  ...guardRules,
  properties: boolean,
  reconnect: either(boolean, group({ timeout: milliseconds })),
  timeout: milliseconds,
  signal: abortSignal,
};

/** Connects to a server, or to a worker by its `uri`. */
export async function connect<T = unknown>(uri: string, options?: ConnectOptions): Promise<Client<T>> {
  const address = parseAddress(uri);
  const { reconnect, ...rest } = checkOptions('connect()', options, connectRules);
  const checked = bare(rest);
  requireCredentials(address, checked, Boolean(checked.tls?.cert ?? checked.tls?.pfx ?? checked.tls?.secureContext));
  const settings = bare({ timeout: HANDSHAKE_MS, ...checked, dial: dialWorker });
  const patience = patienceOf(reconnect);
  const place = { uri: formatAddress(address), isGuarded: checked.secret !== undefined };
  if (patience !== undefined) {
    const redialer = new Redialer((attempt) => open(address, attempt), uri, settings, patience);
    await redialer.dial(checked.signal);
    places.set(redialer.object, place);
    return client(redialer.object, () => redialer.close());
  }
  const connection = await open(address, settings);
  places.set(connection.object, place);
  return client(connection.object, () => {
    connection.close(CLIENT_CLOSED);
    return connection.flushed();
  });
}

/** How long calls wait for the server to come back. Undefined if `reconnect` is off. */
export function patienceOf(reconnect: ConnectOptions['reconnect']): number | undefined {
  if (!reconnect) return undefined;
  return (reconnect === true ? undefined : reconnect.timeout) ?? DEFAULT_PATIENCE_MS;
}

export function client<T>(object: object, close: () => Promise<void>): Client<T> {
  return { object: object as Remote<T>, close, [Symbol.asyncDispose]: close };
}
