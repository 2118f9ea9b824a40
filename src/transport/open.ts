import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { onAbort } from '../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../base/errors.js';
import { countDown, now, pause } from '../base/time.js';
import { Connection } from '../rpc/connection.js';
import type { ClientOptions } from '../rpc/connection-options.js';
import { type Address, formatAddress, isLocal, secretOf, withoutSecret } from './address.js';
import { defaultMessageBytes, guardFor, TCP_OPTIONS, withTls } from './guards.js';
import { greet, HANDSHAKE_MS, type Secret } from './handshake.js';
import { type Heartbeat, watchHeartbeat } from './heartbeat.js';

/** The pause before a retry when a busy server's Unix socket has a full backlog, and fails with `EAGAIN`. */
const BACKLOG_PAUSE_MS = 20;

export interface OpenOptions extends Pick<ClientOptions, 'root' | 'dial' | 'onClose'> {
  secret?: Secret;
  tls?: TlsOptions;
  properties?: boolean;
  maxMessageBytes?: number;
  heartbeat?: Heartbeat;
  timeout: number;
  signal?: AbortSignal | undefined;
}

/** Connects to a server and passes its handshake. */
export async function open(address: Address, options: OpenOptions): Promise<Connection> {
  for (let waited = 0, mayBeLate = true; ; ) {
    const start = now();
    try {
      return await attempt(address, options);
    } catch (error) {
      if (!(error instanceof ForklineError) || options.signal?.aborted) throw error;
      // The server drops a client that is silent during the handshake, which happens if this process was busy.
      const wasLate = error.code !== 'ERR_TIMEOUT' && now() - start >= HANDSHAKE_MS;
      const isBacklogFull = (error.cause as NodeJS.ErrnoException | undefined)?.code === 'EAGAIN';
      if (isBacklogFull && waited < options.timeout) await pause(BACKLOG_PAUSE_MS, options.signal);
      else if (wasLate && mayBeLate) mayBeLate = false;
      else throw error;
      waited += BACKLOG_PAUSE_MS;
    }
  }
}

async function attempt(address: Address, options: OpenOptions): Promise<Connection> {
  const { signal, timeout, root, onClose, maxMessageBytes = defaultMessageBytes(address) } = options;
  signal?.throwIfAborted();
  const uri = withoutSecret(formatAddress(address));
  const secret = secretOf(address, options.secret);
  // An address that came over the network is never dialled.
  const dial = isLocal(address) ? options.dial : undefined;
  const socket = createSocket(address, options.tls).on('error', ignore);

  let interruption: { reason: unknown } | undefined;
  const interrupt = (reason: unknown) => {
    interruption = { reason };
    socket.destroy(new Error('Interrupted'));
  };
  const late = `${uri} did not answer within ${timeout} ms. Check the address, or raise the option "timeout", and that of "reconnect" if it has one.`;
  const cleanUps = [countDown(timeout, () => interrupt(new ForklineError('ERR_TIMEOUT', late)))];
  if (signal) cleanUps.push(onAbort(signal, interrupt));
  let reached = false;
  socket.once('connect', () => (reached = true));

  try {
    await once(socket, address.scheme === 'tls' ? 'secureConnect' : 'connect');
    // A tape is quicker to make and to read, but its text can take twice the bytes, which matters on a network.
    const tapes = isLocal(address);
    const peer = await greet(socket, { maxMessageBytes, addresses: dial !== undefined, tapes }, secret);
    // A client that has lent nothing and waits for nothing has no reason to keep its process running.
    const onActivity = () => void (connection.busy || connection.lent > 0 ? socket.ref() : socket.unref());
    const connection: Connection = new Connection(socket, {
      role: 'client',
      label: uri,
      guard: guardFor(address, options),
      dial: peer.addresses ? dial : undefined,
      sendLimit: Math.min(peer.maxMessageBytes, maxMessageBytes),
      receiveLimit: maxMessageBytes,
      tapes: peer.tapes,
      root,
      onActivity,
      onClose,
    });
    onActivity();
    watchHeartbeat(connection, options.heartbeat);
    return connection;
  } catch (error) {
    socket.destroy();
    throw interruption ? interruption.reason : explain(error, uri, address.scheme === 'tls' && reached);
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

function createSocket(address: Address, tls: TlsOptions | undefined): Socket {
  if (isLocal(address)) return connect(address.path);
  const { host, port } = address;
  if (address.scheme === 'tcp') return connect({ host, port, ...TCP_OPTIONS });
  const socket = withTls(({ connect }) => connect({ ...(isIP(host) ? {} : { servername: host }), ...tls, host, port }));
  return socket.setNoDelay(true).once('connect', () => socket.setKeepAlive(true, TCP_OPTIONS.keepAliveInitialDelay));
}

/** Turns a failure to connect into a helpful error. A client refused by TLS sees only an alert or a closed socket. */
function explain(error: unknown, uri: string, inTls: boolean): ForklineError {
  const ours = error instanceof ForklineError;
  if (ours && !(inTls && error.code === 'ERR_DISCONNECTED')) return error;
  const cause = ours ? (error.cause ?? error) : error;
  // `ECONNRESET` in the TLS handshake means that the server is going down, not that it refused this client.
  const cutShort = !ours && (error as NodeJS.ErrnoException).code === 'ECONNRESET';
  if (inTls && !cutShort) {
    const message = `TLS with ${uri} failed: ${messageOf(cause).replace(/\.$/, '')}. Check the certificates and the "tls" option on both sides.`;
    return new ForklineError('ERR_DENIED', message, { cause });
  }
  const { code } = cause as NodeJS.ErrnoException;
  const why = messageOf(cause) || code;
  const ofFile = code === 'ENOENT' && uri.startsWith('unix:') ? ', and that nothing has removed its socket file' : '';
  return new ForklineError(
    'ERR_DISCONNECTED',
    `Cannot reach ${uri}: ${why}. Check that its server is running${ofFile}.`,
    {
      cause,
    },
  );
}
