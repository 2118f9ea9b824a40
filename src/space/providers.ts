// A worker's or a client's `object` is stored as a URL of this scheme, which every release and format can hold.

import { hostname } from 'node:os';
import { types } from 'node:util';
import { ForklineError } from '../base/errors.js';
import { bare } from '../base/options.js';
import { stubOf } from '../rpc/proxy.js';
import { parseAddress, withoutSecret } from '../transport/address.js';
import type { ConnectOptions } from '../transport/connect.js';
import { type Place, placeOf, places } from '../transport/directory.js';
import { type OpenOptions, open } from '../transport/open.js';
import { DEFAULT_PATIENCE_MS, Redialer } from '../transport/redialer.js';
import { Refusal } from '../wire/values/refusal.js';

const SCHEME = 'forkline-object:';
/** These addresses mean something else on each machine. */
const LOCAL = /^(unix|pipe):|^\w+:\/\/(localhost|127\.[\d.]+|0\.0\.0\.0|\[::1?\]):/;

/** What stands for a proxy in a tuple. Undefined if it has no address. */
export function addressOf(proxy: object): URL | undefined {
  const stub = stubOf(proxy);
  const place = places.get(proxy) ?? (stub?.member.path.length === 0 && !stub.options && placeOf(stub.target.address));
  if (!place) return undefined;
  const { uri, isGuarded, isSupervised, host = LOCAL.test(uri) ? hostname() : undefined } = place;
  if (withoutSecret(uri) !== uri)
    throw new Refusal(
      'a reference whose address holds a secret',
      'Give the space a "listen.secret", serve it with the same, and store a client\'s "object"',
    );
  const url = new URL(SCHEME + encodeURIComponent(uri));
  if (host !== undefined) url.searchParams.set('host', host);
  if (isGuarded) url.searchParams.set('guarded', '');
  if (isSupervised) url.searchParams.set('supervised', '');
  return url;
}

/** Turns the addresses in the tuples that one client reads into proxies. Nothing connects until one is called. */
export class Providers {
  readonly #proxies = new Map<string, WeakRef<object>>();
  readonly #collected = new FinalizationRegistry((href: string) => {
    if (!this.#proxies.get(href)?.deref()) this.#proxies.delete(href);
  });

  /** A tuple holds no secret, so a server that needs one gets the one with which this client reaches the space. */
  constructor(private readonly credentials: Pick<ConnectOptions, 'secret' | 'tls'>) {}

  /** Changes the value in place, and returns it or its replacement. */
  revive(value: unknown, seen?: Set<object>): unknown {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen?.has(value)) return value;
    if (value instanceof URL) return value.protocol === SCHEME ? this.#proxyFor(value) : value;
    const revived = (part: unknown) =>
      typeof part === 'object' && part !== null ? this.revive(part, (seen ??= new Set()).add(value)) : part;
    if (types.isMap(value) || types.isSet(value)) {
      const entries = [...value.entries()].map((entry) => entry.map(revived));
      value.clear();
      for (const [key, item] of entries) 'set' in value ? value.set(key, item) : value.add(item);
      return value;
    }
    const holder = value as Record<string, unknown>;
    for (const key of types.isNativeError(value) ? Object.getOwnPropertyNames(value) : Object.keys(value)) {
      const part = revived(holder[key]);
      if (typeof part === 'function') holder[key] = part;
    }
    return value;
  }

  #proxyFor({ href, pathname, searchParams }: URL): object {
    const known = this.#proxies.get(href)?.deref();
    if (known) return known;
    const place: Place = {
      uri: process.getBuiltinModule('node:querystring').unescape(pathname),
      host: searchParams.get('host') ?? undefined,
      isGuarded: searchParams.has('guarded'),
      isSupervised: searchParams.has('supervised'),
    };
    // A provider that is busy answers late, and that is no failure. Over a network, silence is.
    const options = bare({ timeout: /^(unix|pipe):/.test(place.uri) ? Infinity : DEFAULT_PATIENCE_MS });
    const patience = place.isSupervised ? DEFAULT_PATIENCE_MS : 0;
    const { object } = new Redialer((attempt) => this.#open(place, attempt), place.uri, options, patience);
    places.set(object, place);
    this.#proxies.set(href, new WeakRef(object));
    this.#collected.register(object, href);
    return object;
  }

  async #open({ uri, host, isGuarded }: Place, attempt: OpenOptions): ReturnType<typeof open> {
    const address = parseAddress(uri);
    const { secret, tls } = this.credentials;
    if (host !== undefined && host !== hostname()) {
      const message = `${uri} is an address on the machine ${host}. To be called from others, serve the object on the network.`;
      throw new ForklineError('ERR_DISCONNECTED', message);
    }
    if (isGuarded && secret === undefined) {
      const message = `${uri} needs a secret, which a tuple never holds. Give the space and this server the same "secret".`;
      throw new ForklineError('ERR_DENIED', message);
    }
    return open(address, bare({ ...attempt, ...(isGuarded && { secret }), ...(address.scheme === 'tls' && { tls }) }));
  }
}
