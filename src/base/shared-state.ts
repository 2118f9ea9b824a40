// A thread can hold several copies of the library. A child has its own and the one that the served code imports, and
// any program may have two releases installed. This is all the state that the copies have in common.
import type { AsyncLocalStorage } from 'node:async_hooks';
import type { Cancel } from './cancel.js';

/** Raise this when a field of `VersionFields`, or a proxy's stub, changes its shape. */
export const STATE_VERSION = 2;

/** Shared only by the copies that have the same `STATE_VERSION`. */
interface VersionFields {
  /** The helper process that kills this process's children after this process ends. */
  guardian: {
    start(): void;
    watch(kind: 'group' | 'process' | 'folder' | 'socket', value: string | number): Cancel;
    retire(): Promise<void>;
  };
  /** Set once a child has started its program. */
  booted: true;
  /** The sync proxy of each ordinary proxy. */
  syncProxies: WeakMap<object, object>;
  /** An id for each class and each `AsyncLocalStorage` that was sent to a child along with code. */
  classIds: { byClass: WeakMap<object, number>; count: number };
  /** The error classes among `classIds`, by id. */
  sentErrorClasses: { classes: Map<number, WeakRef<object>>; collected: FinalizationRegistry<number> };
  /** Hooks that identify an unregistered error class between a child and its parent. */
  familyClasses: { labelOf?(prototype: object): string | undefined; prototypeOf?(label: string): object | undefined };
  /** The modules that start a worker as they load. */
  loadingStarters: Set<string>;
  /** The tables of shared buffers and of handles. */
  sharing: object;
  /** Where the object behind each client's proxy is served. */
  places: WeakMap<object, object>;
}

/**
 * Shared by the copies of every release. Otherwise `ref` would have no effect on a dependency's older copy, for
 * example. These shapes never change.
 */
interface LastingFields {
  ForklineError: new (...args: never[]) => Error;
  registry: Registry;
  /** What `configure` has set. */
  defaults: { defaults: object };
  /** Every worker and pool, to tell them from other objects. */
  handles: WeakSet<object>;
  /** The object for each worker's address. */
  directory: Map<string, WeakRef<object>>;
  /** The tokens of the locks that the running call holds. */
  context: { storage?: AsyncLocalStorage<readonly string[] | undefined> };
  /** What must end before this process does. */
  beforeLeaving: Set<() => Promise<unknown>>;
  /** One copy listens for signals on behalf of all. */
  onProcessEnd: (task: (signal: NodeJS.Signals | undefined) => void) => Cancel;
  warnings: { given: Set<string>; forward?: (message: string) => void };
  /** Where loaded files are reported. Null if nothing watches them. */
  watcher: { report?: ((files: string[]) => void) | null };
  unique: { count: number };
}

/** The objects and classes that do not travel in the default way. */
export interface Registry {
  /** The objects marked by `ref`. Undefined until its first call, so that copying costs no look-up. */
  marked?: WeakSet<object>;
  /** Every proxy, with its stub. */
  proxies: { has(object: unknown): boolean; get(object: unknown): unknown; set(object: object, value: unknown): void };
  classByName: Map<string, RegisteredClass>;
  classByPrototype: Map<object, RegisteredClass>;
}

export interface RegisteredClass {
  name: string;
  prototype: object;
  Class?: object;
  encode?: (instance: unknown) => unknown;
  decode?: (data: unknown) => unknown;
}

export type SharedFields = VersionFields & LastingFields;

const LASTING: Record<keyof LastingFields, true> = {
  ForklineError: true,
  registry: true,
  defaults: true,
  handles: true,
  directory: true,
  context: true,
  beforeLeaving: true,
  onProcessEnd: true,
  warnings: true,
  watcher: true,
  unique: true,
};

/** Gives a field of the shared state. The first copy that asks for a field creates it. */
export function shared<Key extends keyof SharedFields>(key: Key, create: () => SharedFields[Key]): SharedFields[Key] {
  const fields = mapOf(Object.hasOwn(LASTING, key) ? 1 : STATE_VERSION);
  if (!fields.has(key)) fields.set(key, create());
  return fields.get(key) as SharedFields[Key];
}

/** Lasting fields stay in the map of version 1, because that is where the releases of version 1 look for them. */
function mapOf(version: number): Map<string, unknown> {
  const symbol = Symbol.for(`forkline.shared.${version}`);
  if (!(symbol in globalThis)) Object.defineProperty(globalThis, symbol, { value: new Map() });
  return Reflect.get(globalThis, symbol);
}
