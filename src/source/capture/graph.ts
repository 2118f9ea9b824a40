// The modules of this process as one capture sees them: which of them a child may load, and what they export.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { packageFolder, requireFrom } from '../../package/files.js';
import { isUnder, packageOf } from '../../platform/paths.js';
import { hasIdentity, membersOf, type Place, placesIn } from '../inspect/exports.js';
import { entryFiles, type LoadedModule, loadedModules, modulesAt } from '../inspect/modules.js';
import { vitestFile } from '../tools/vite.js';
import { starters } from './call-site.js';

const MAX_SEARCH_DEPTH = 4;
const MAX_SEARCHED = 5000;

export class ModuleGraph {
  /** The files whose functions travel as text. The modules that they import are the preferred place to find a value. */
  readonly importers: Set<string> = new Set();
  /** The entry file and the calling files, which must never run again in the child. */
  readonly #own: Set<string>;
  /** The program itself may be installed under `node_modules`. */
  readonly #ownPackages: Set<string>;
  readonly #verdicts = new Map<string, boolean>();
  readonly #dependencies = new Map<string, LoadedModule[] | undefined>();
  #places: Map<unknown, Place[]> | undefined;

  /**
   * The exports of the `wrapper` file travel as text too. But a module may import that file, as it may import forkline.
   */
  constructor(
    callingFiles: string[],
    private readonly wrapper?: string,
  ) {
    this.#own = new Set([...entryFiles(), ...callingFiles, vitestFile() ?? '']);
    this.#ownPackages = new Set(['', ...[...callingFiles, wrapper ?? ''].map((file) => packageOf(file))]);
    for (const file of callingFiles) this.importers.add(file);
  }

  /** Whether a file never runs in the child. */
  isOwn(file: string | undefined): boolean {
    return file !== undefined && (this.#own.has(file) || (starters.has(file) && !this.isInPackage(file)));
  }

  /** Whether a file belongs to a package other than the program. */
  isInPackage(file: string | undefined): boolean {
    if (file === undefined) return false;
    return !this.#ownPackages.has(packageOf(file)) || isUnder(file, packageFolder());
  }

  /** Whether an import leads to a package. A workspace package is symlinked, so its real path has no `node_modules`. */
  namesPackage(specifier: string, importer: string, file: string | undefined): boolean {
    const name = /^(@[^/]+\/)?[^./#][^/]*/.exec(specifier)?.[0];
    const isLinked = () =>
      requireFrom(importer)
        .resolve.paths(specifier)
        ?.some((folder) => existsSync(join(folder, name as string)));
    return this.isInPackage(file) || (name !== undefined && packageOf(file ?? '') === '' && isLinked() === true);
  }

  mayLoad(module: LoadedModule): boolean {
    const key = `${module.loader} ${module.specifier}`;
    if (!this.#verdicts.has(key))
      this.#verdicts.set(key, !this.reachedFrom([module]).some(({ file }) => this.isOwn(file)));
    return module.isLoadable && (!module.file || module.file !== this.wrapper) && this.#verdicts.get(key) === true;
  }

  /**
   * These modules and their transitive imports. A package's imports are skipped, as no package imports its user's
   * files.
   */
  reachedFrom(starts: LoadedModule[]): LoadedModule[] {
    const reached = new Map(starts.map((module) => [`${module.loader} ${module.specifier}`, module]));
    // The loop also visits the modules that it adds.
    for (const module of reached.values()) {
      if (!module.file || this.isInPackage(module.file) || this.isOwn(module.file)) continue;
      for (const next of module.dependencies()) reached.set(`${next.loader} ${next.specifier}`, next);
    }
    return [...reached.values()];
  }

  /** What a file imports. Undefined if no loader knows the file. */
  dependenciesOf(file: string): LoadedModule[] | undefined {
    if (!this.#dependencies.has(file)) {
      const modules = modulesAt(file);
      this.#dependencies.set(file, modules.length > 0 ? modules.flatMap((module) => module.dependencies()) : undefined);
    }
    return this.#dependencies.get(file);
  }

  get places(): Map<unknown, Place[]> {
    return (this.#places ??= placesIn(loadedModules()));
  }

  /**
   * Chooses the module that the child gets a value from. A module that the code's own files import comes first, as it
   * may be a wrapper that does set-up. Then a package's entry point beats its inner files, and a user's file beats its
   * importers.
   */
  find(value: unknown): Place | undefined {
    const places = this.places.get(value) ?? [];
    if (places.length < 2) return places.find(({ module }) => this.mayLoad(module));
    const near = new Set(
      [...this.importers].flatMap((file) => this.dependenciesOf(file) ?? []).map(({ file }) => file),
    );
    const ofPackages = places.filter(({ module }) => this.isInPackage(module.file));
    const ofUser = places.filter((place) => !ofPackages.includes(place)).reverse();
    const imported = [...ofUser, ...ofPackages].filter(({ module }) => near.has(module.file));
    return [...imported, ...ofPackages, ...ofUser].find(({ module }) => this.mayLoad(module));
  }

  /** Searches the exports of `modules`, a few levels deep, for the objects and symbols that `isWanted` accepts. */
  *locate(isWanted: (value: unknown) => boolean, modules: LoadedModule[]): Iterable<Place & { value: unknown }> {
    const met = new Set<unknown>();
    const loadable = modules.filter((module) => module.file && this.mayLoad(module));
    const queue = loadable.map((module): [unknown, Place] => [module.exports, { module, path: [] }]);
    // The loop also visits the members that it adds.
    for (const [value, { module, path }] of queue) {
      if (met.has(value)) continue;
      met.add(value);
      if (isWanted(value)) yield { value, module, path };
      if (path.length === MAX_SEARCH_DEPTH || (queue.length > MAX_SEARCHED && path.length > 0)) continue;
      const members = Array.isArray(value) ? Object.entries(value.slice(0, MAX_SEARCHED)) : membersOf(value);
      for (const [key, member] of members)
        if (hasIdentity(member)) queue.push([member, { module, path: [...path, key] }]);
    }
  }
}
