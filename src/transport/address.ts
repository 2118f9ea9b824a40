import { isIPv6 } from 'node:net';
import { ForklineError } from '../base/errors.js';
import { invalid } from '../base/options.js';
import { localAddresses } from '../platform/index.js';

/** A Unix socket or a named pipe. Only a pipe's address can hold its secret. */
export interface LocalAddress {
  scheme: 'unix' | 'pipe';
  path: string;
  secret: string | undefined;
}

export type Address = LocalAddress | { scheme: 'tcp' | 'tls'; host: string; port: number };

/** How many fresh names are tried for a temp socket, unless an option says otherwise. */
export const DEFAULT_ATTEMPTS = 42;

const NETWORK = /^(tcp|tls):\/\/(?:\[([^\]]+)\]|([\w.-]{1,253})):(\d{1,5})\/?$/;
const LOCAL = { unix: /^unix:\/\/(\/.*)$/s, pipe: /^pipe:\/\/(\w(?:[\w.-]{0,198}\w)?)(?:#(\w+))?$/ };
const LOCAL_FORMS = { unix: 'unix:///path', pipe: 'pipe://name' };

export function isLocal(address: Address): address is LocalAddress {
  return address.scheme === 'unix' || address.scheme === 'pipe';
}

export function localAddress(path: string, secret?: string): LocalAddress {
  return { scheme: localAddresses.scheme, path, secret };
}

/** A Unix path is taken as it stands, with no percent-decoding. */
export function parseAddress(uri: unknown): Address {
  const text = typeof uri === 'string' ? uri : '';
  const own = localAddresses.scheme;
  const [, name, secret] = LOCAL[own].exec(text) ?? [];
  if (name !== undefined) return localAddress(localAddresses.pathOf(name), secret);
  if (LOCAL.unix.test(text))
    throw new ForklineError('ERR_UNSUPPORTED', `This system has no ${withoutSecret(text)}. Use ${LOCAL_FORMS[own]}.`);
  if (/^\w+:\/\/[^/]*@/.test(text)) {
    throw new ForklineError('ERR_INVALID_OPTION', 'An address holds no user or password. Use the option "secret".');
  }
  const [, scheme, ipv6, host, port] = NETWORK.exec(text) ?? [];
  if (!scheme || Number(port) > 65535 || (ipv6 !== undefined && !isIPv6(ipv6))) {
    const forms = `${LOCAL_FORMS[own]}, tcp://host:port or tls://host:port, with an IPv6 host in [ ]`;
    // What is not an address may hold a secret all the same.
    const hint = own === 'pipe' && text.includes('#') ? ', and only letters, digits and _ after #' : '';
    throw invalid('The address', forms + hint, Object(uri) === uri ? 'an object' : text ? withoutSecret(text) : uri);
  }
  return { scheme: scheme as 'tcp' | 'tls', host: (ipv6 ?? host) as string, port: Number(port) };
}

export function formatAddress(address: Address): string {
  if (isLocal(address))
    return `${address.scheme}://${localAddresses.nameOf(address.path)}${address.secret ? `#${address.secret}` : ''}`;
  return `${address.scheme}://${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}

/** An address as an error, a trace or a log may show it. */
export function withoutSecret(uri: string): string {
  return uri.startsWith('unix:') ? uri : uri.replace(/#.*/s, '');
}

/** The secret that an address holds, or else the one that the options give. */
export function secretOf<Given>(address: Address, given: Given): string | Given {
  return (isLocal(address) ? address.secret : undefined) ?? given;
}

/** Keeps the secret in an object's `uri` out of `console.log` and JSON. Other objects stay as they are. */
export function hideSecret<Holder extends { uri: string }>(holder: Holder): Holder {
  const uri = withoutSecret(holder.uri);
  if (uri === holder.uri) return holder;
  const shown = { value: () => ({ uri }) };
  return Object.defineProperties(holder, { toJSON: shown, [Symbol.for('nodejs.util.inspect.custom')]: shown });
}
