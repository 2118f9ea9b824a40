// A worker's `object` is sent between workers as its address. This directory maps each known address to its object.
import { protocolError } from '../base/errors.js';
import { shared } from '../base/shared-state.js';
import { isLocal, parseAddress } from './address.js';
import { open } from './open.js';
import { DEFAULT_PATIENCE_MS, Redialer } from './redialer.js';

/** The address prefix of a worker that is restarted when it dies, and so is worth waiting for. */
const SUPERVISED = 'supervised+';

const directory = shared('directory', () => new Map<string, WeakRef<object>>());
const collected = new FinalizationRegistry((address: string) => {
  if (!directory.get(address)?.deref()) directory.delete(address);
});

/** Where an object is served, as a tuple stores it. */
export interface Place {
  uri: string;
  /** Its server asks for a secret. */
  isGuarded?: boolean;
  isSupervised?: boolean;
  /** The machine on which a local address is valid. Default: this one. */
  host?: string | undefined;
}

/** The place of each proxy that `connect` or a tuple has given. */
export const places: WeakMap<object, Place> = shared('places', () => new WeakMap()) as WeakMap<object, Place>;

export function placeOf(address: string | undefined): Place | undefined {
  if (address === undefined) return undefined;
  const isSupervised = address.startsWith(SUPERVISED);
  return { uri: isSupervised ? address.slice(SUPERVISED.length) : address, isSupervised };
}

export function workerAddress(uri: string, supervised: boolean): string {
  return supervised ? SUPERVISED + uri : uri;
}

/** Makes `address` resolve to `object` in this process: the served object in a child, the proxy in its parent. */
export function enterAddress(address: string, object: object): void {
  directory.set(address, new WeakRef(object));
  collected.register(object, address);
}

/** The object at an address. Nothing connects until it is called. */
export function dialWorker(address: string): object {
  const known = directory.get(address)?.deref();
  if (known) return known;
  const { uri, isSupervised } = placeOf(address) as Place;
  const parsed = parseAddress(uri);
  if (!isLocal(parsed)) throw protocolError("a network address as a worker's");
  // A worker that is busy answers late, and that is no failure.
  const options = { timeout: Infinity, dial: dialWorker };
  const { object, forwarder } = new Redialer(
    (attempt) => open(parsed, attempt),
    uri,
    options,
    isSupervised ? DEFAULT_PATIENCE_MS : 0,
  );
  forwarder.address = address;
  forwarder.quiet = true;
  enterAddress(address, object);
  return object;
}
