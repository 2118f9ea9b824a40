import { isIPv6 } from 'node:net';
import { ForklineError } from '../base/errors.js';
import { invalid } from '../base/options.js';
import { localAddresses } from '../platform/index.js';

export type Address = { scheme: 'unix'; path: string } | { scheme: 'tcp' | 'tls'; host: string; port: number };

/** How many fresh names are tried for a temp socket, unless an option says otherwise. */
export const DEFAULT_ATTEMPTS = 42;

const NETWORK = /^(tcp|tls):\/\/(?:\[([^\]]+)\]|([\w.-]{1,253})):(\d{1,5})\/?$/;

/** A Unix path is taken as it stands, with no percent-decoding. */
export function parseAddress(uri: unknown): Address {
  if (typeof uri === 'string' && uri.startsWith('unix:///')) {
    return { scheme: 'unix', path: localAddresses.check(uri.slice('unix://'.length)) };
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
