import { isIPv6 } from 'node:net';
import { ForklineError } from '../errors.js';
import { invalid } from '../options.js';

export type Address = { scheme: 'unix'; path: string } | { scheme: 'tcp' | 'tls'; host: string; port: number };

/** What `sun_path` holds on macOS, less its terminator. Linux holds four more, and both cut a longer path silently. */
export const MAX_SOCKET_PATH_BYTES = 103;

const NETWORK = /^(tcp|tls):\/\/(?:\[([^\]]+)\]|([\w.-]{1,253})):(\d{1,5})\/?$/;

/** A Unix path is taken as it stands, with no percent-decoding. */
export function parseAddress(uri: unknown): Address {
  if (typeof uri === 'string' && uri.startsWith('unix:///')) {
    return { scheme: 'unix', path: checkSocketPath(uri.slice('unix://'.length)) };
  }
  if (typeof uri === 'string' && /^\w+:\/\/[^/]*@/.test(uri)) {
    throw new ForklineError('ERR_INVALID_OPTION', 'An address holds no user or password. Use the option "secret".');
  }
  const [, scheme, ipv6, name, port] = (typeof uri === 'string' && NETWORK.exec(uri)) || [];
  if (!scheme || Number(port) > 65535 || (ipv6 !== undefined && !isIPv6(ipv6))) {
    throw invalid('The address', 'unix:///path, tcp://host:port or tls://host:port, with an IPv6 host in [ ]', uri);
  }
  return { scheme: scheme as 'tcp' | 'tls', host: (ipv6 ?? name) as string, port: Number(port) };
}

export function formatAddress(address: Address): string {
  if (address.scheme === 'unix') return `unix://${address.path}`;
  return `${address.scheme}://${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}

export function checkSocketPath(path: string): string {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES && !/[\0\n]|\/$/.test(path)) return path;
  throw invalid('The path of a socket', `a file's path of at most ${MAX_SOCKET_PATH_BYTES} bytes, on one line`, path);
}
