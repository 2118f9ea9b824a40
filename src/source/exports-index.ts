// Finds the module that a value comes from, so that the child can load it there.
import { promisify, types } from 'node:util';
import { shared } from '../shared.js';
import { classNameOf } from '../wire/kinds.js';
import { entryFiles, loadedModules } from './loaded-modules.js';
import { type LoadedModule, type ModulePart, PROMISIFIED } from './types.js';

interface Place {
  module: LoadedModule;
  path: string[];
}

type Exports = Record<string, unknown>;

const GLOBALS: LoadedModule = {
  loader: 'global',
  specifier: 'globalThis',
  file: undefined,
  exports: globalThis,
  isLoadable: true,
  dependencies: () => [],
};
/** The rest of `process`, such as `argv`, is data that the child has other values for. */
const PROCESS_OBJECTS = new Set(['env', 'hrtime']);

const LAZY_OBJECT = /stream|socket|crypto|performance/i;
const MAX_SEARCH_DEPTH = 4;
const MAX_SEARCHED = 5000;

/** The files that have started a worker. A child that loaded one might start a worker in turn, for ever. */
const starters = shared('starters', () => new Set<string>());
let latest: { signature: string; places: Map<unknown, Place[]> } | undefined;

export function noteStarter(file: string): void {
  starters.add(file);
}

export function isInPackage(file: string | undefined): boolean {
  return file?.includes('/node_modules/') === true;
}

/** The loaded modules, as seen from the file that gives a source. */
export class ExportsIndex {
  readonly modules: LoadedModule[] = loadedModules();
  /** Those that the child will load because the code names them. */
  readonly used: Set<LoadedModule> = new Set();
  readonly #own: Set<string>;
  readonly #verdicts = new Map<LoadedModule, boolean>();
  #known: Map<unknown, Place[]> | undefined;
  #byFile: Map<string | undefined, LoadedModule[]> | undefined;

  /** Neither the entry file nor `files` are ever loaded in the child. */
  constructor(private readonly files: [from: string, ...others: string[]]) {
    this.#own = new Set([...entryFiles(), ...files]);
  }

  /** Where the child finds a value. `home` is a file that exports it, whether or not the child may load that. */
  find(value: unknown): { part: ModulePart | undefined; home: string | undefined } {
    const places = this.#places().get(value) ?? this.#byName(value);
    const place = places.find(({ module }) => this.mayLoad(module));
    return { part: place && this.partFor(place.module, place.path), home: (place ?? places[0])?.module.file };
  }

  /** The CommonJS module that a compiler has wrapped in this object, to import it as an ES module. */
  findWrapped(wrapper: Exports): ModulePart | undefined {
    const keys = Object.keys(wrapper).filter((key) => key !== 'default');
    const whole = this.#places()
      .get(wrapper.default)
      ?.find(({ path, module }) => path.length === 0 && module.loader === 'require');
    const isTwin = ({ exports, loader }: LoadedModule) =>
      loader === 'require' &&
      keys.length > 0 &&
      Object(exports) === exports &&
      keys.every((key) => Object.hasOwn(exports as object, key) && Object.is(read(exports, key), read(wrapper, key)));
    const module = whole?.module ?? this.modules.find(isTwin);
    return module && this.mayLoad(module)
      ? { ...this.partFor(module, []), asNamespace: whole !== undefined }
      : undefined;
  }

  /** Whether a value is the exports of a module, even of one that the child may not load. */
  isModule(value: unknown): boolean {
    return this.modules.some(({ exports }) => exports === value);
  }

  /** The ES modules that export this value under this name, or with no name are it. */
  exportersOf(value: unknown, name: string | undefined): LoadedModule[] {
    const matches = ({ exports }: LoadedModule) =>
      name === undefined ? exports === value : name in Object(exports) && Object.is(read(exports, name), value);
    return this.modules.filter((module) => module.loader === 'import' && matches(module));
  }

  mayLoad(module: LoadedModule): boolean {
    if (!this.#verdicts.has(module)) {
      const isFree = !starters.has(module.file as string) || isInPackage(module.file);
      this.#verdicts.set(module, module.isLoadable && isFree && !this.#leadsToOwn(module));
    }
    return this.#verdicts.get(module) as boolean;
  }

  /** The modules that the child will have: those that it uses, and all that those of the user's import. */
  loadedByChild(): Set<LoadedModule> {
    return this.#reachedFrom(this.used);
  }

  /** Finds these objects in what the child's modules export, a few levels deep. */
  *locate(objects: Map<object, unknown>): Iterable<Place & { object: object }> {
    const met = new Set<unknown>();
    const modules = [...this.loadedByChild()].filter((module) => module.file && this.mayLoad(module));
    const queue = modules.map((module): [unknown, Place] => [module.exports, { module, path: [] }]);
    // The loop also meets the members that it adds.
    for (const [value, { module, path }] of queue) {
      if (met.has(value)) continue;
      met.add(value);
      if (objects.has(value as object)) yield { object: value as object, module, path };
      if (path.length === MAX_SEARCH_DEPTH || queue.length > MAX_SEARCHED) continue;
      const members = Array.isArray(value) ? Object.entries(value.slice(0, MAX_SEARCHED)) : membersOf(value, module);
      for (const [key, member] of members) {
        if (Object(member) === member) queue.push([member, { module, path: [...path, key] }]);
      }
    }
  }

  partFor(module: LoadedModule, path: string[]): ModulePart {
    const { loader, specifier, attributes, tool } = module;
    this.used.add(module);
    return { kind: 'module', loader, specifier, file: this.files[0], attributes, path, tool };
  }

  #isEntry({ file }: LoadedModule): boolean {
    return file !== undefined && this.#own.has(file);
  }

  #leadsToOwn(start: LoadedModule): boolean {
    return [...this.#reachedFrom([start])].some((module) => this.#isEntry(module));
  }

  /** No package imports its user's files, so what a package imports is left out. */
  #reachedFrom(starts: Iterable<LoadedModule>): Set<LoadedModule> {
    const reached = new Set(starts);
    // The loop also meets the modules that it adds.
    for (const module of reached) {
      if (!module.file || isInPackage(module.file) || this.#isEntry(module)) continue;
      for (const file of module.dependencies()) for (const next of this.#modulesAt(file)) reached.add(next);
    }
    return reached;
  }

  #modulesAt(file: string): LoadedModule[] {
    if (!this.#byFile) {
      this.#byFile = new Map();
      for (const module of this.modules)
        this.#byFile.set(module.file, [...(this.#byFile.get(module.file) ?? []), module]);
    }
    return this.#byFile.get(file) ?? [];
  }

  #places(): Map<unknown, Place[]> {
    if (this.#known) return this.#known;
    const signature = `${this.modules.length} ${this.modules.filter((module) => module.isLoadable).length}`;
    if (latest?.signature !== signature) latest = { signature, places: placesIn(this.modules) };
    return (this.#known = latest.places);
  }

  /** Node makes many of its exports and globals only when they are first read, so those are not listed. */
  #byName(value: unknown): Place[] {
    if (typeof value !== 'function' && !LAZY_OBJECT.test(classNameOf(Object(value)))) return [];
    const names = typeof value === 'function' ? [value.name] : ['stdout', 'stderr', 'crypto', 'performance'];
    const holders = [GLOBALS, ...this.modules.filter(({ specifier }) => specifier.startsWith('node:'))];
    return holders.flatMap((module) =>
      names.flatMap((name) => {
        const isLazy = Object.getOwnPropertyDescriptor(module.exports ?? {}, name)?.get !== undefined;
        const isPlatform = module === GLOBALS && /^(fetch|structuredClone|queueMicrotask|atob|btoa)$/.test(name);
        return (isLazy || isPlatform) && read(module.exports, name) === value ? { module, path: [name] } : [];
      }),
    );
  }
}

/**
 * In order of preference: Node's own, a package's entry point before its inner files, a user's file before its
 * importers.
 */
function placesIn(modules: LoadedModule[]): Map<unknown, Place[]> {
  const places = new Map<unknown, Place[]>();
  const add = (value: unknown, module: LoadedModule, path: string[]) => {
    if (Object(value) !== value && typeof value !== 'symbol') return;
    const known = places.get(value);
    if (known) known.push({ module, path });
    else places.set(value, [{ module, path }]);
  };
  const addMembers = (holder: unknown, module: LoadedModule, path: string[], only?: 'function') => {
    for (const [key, value] of membersOf(holder, module)) {
      if (only && typeof value !== only && typeof value !== 'symbol') continue;
      add(value, module, [...path, key]);
      const custom = module.file === undefined && typeof value === 'function' && Reflect.get(value, promisify.custom);
      if (custom) add(custom, module, [...path, key, PROMISIFIED]);
      if (only) continue;
      if (module === GLOBALS) addMembers(Object(value).prototype, module, [key, 'prototype'], 'function');
      if (module === GLOBALS || key === 'default' || key === 'promises') addMembers(value, module, [key], 'function');
    }
  };
  const ordered = [
    ...modules.filter(({ file }) => !file),
    GLOBALS,
    ...modules.filter(({ file }) => isInPackage(file)),
    ...modules.filter(({ file }) => file && !isInPackage(file)).reverse(),
  ];
  for (const module of ordered) add(module.exports, module, []);
  for (const module of ordered) {
    // An ES module of Node's is the same as its CommonJS twin, with every lazy export made.
    if (module.loader === 'import' && module.specifier.startsWith('node:')) continue;
    addMembers(module.exports, module, []);
  }
  return places;
}

function membersOf(holder: unknown, module: LoadedModule): [string, unknown][] {
  if (Object(holder) !== holder || types.isProxy(holder) || Array.isArray(holder) || ArrayBuffer.isView(holder))
    return [];
  if (types.isModuleNamespaceObject(holder))
    return Reflect.ownKeys(holder as object).flatMap((key) =>
      typeof key === 'string' ? [[key, read(holder, key)]] : [],
    );
  // A compiler's getters only hand a variable on. Anybody else's may load a module, or warn.
  const readsGetters = module.tool !== undefined || Object.hasOwn(holder as object, '__esModule');
  return Object.getOwnPropertyNames(holder).flatMap((key) => {
    const { value, get, enumerable } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    // What a program has put on the global object, the child does not have.
    if (key === 'prototype' || key === 'constructor' || (holder === globalThis && enumerable)) return [];
    if (holder === process && typeof value !== 'function' && !PROCESS_OBJECTS.has(key)) return [];
    const isRead = get && (readsGetters || (key === 'promises' && module.specifier === 'node:fs'));
    return [[key, isRead ? read(holder, key) : value] as [string, unknown]];
  });
}

function read(holder: unknown, key: string): unknown {
  try {
    return (holder as Exports)[key];
  } catch {
    // It has no value yet.
    return undefined;
  }
}
