// Decides how each value that the code uses gets to the child: as Node's own, from a module, as text, or as a copy.

import { AsyncLocalStorage } from 'node:async_hooks';
import { promisify, types } from 'node:util';
import { ForklineError } from '../../base/errors.js';
import { closureOf, slotsOf, variableOf } from '../../platform/node/inspector.js';
import { BuiltIns } from '../inspect/built-ins.js';
import { hasIdentity, isNamespace, type Place } from '../inspect/exports.js';
import { runningScripts, Script } from '../inspect/scripts.js';
import { nextPartFor } from '../tools/next.js';
import type { Capturer } from './capturer.js';
import { writeCode } from './code.js';
import { DataCopy, type Parts } from './data-copy.js';
import { isNative, sourceOf } from './function-text.js';
import type { ModuleGraph } from './graph.js';
import { isReference } from './named-members.js';
import { idOf, PartList } from './parts.js';
import { hasStore, recipeFor } from './remade.js';
import { isRefusal, type Trail } from './trail.js';
import { fileOfRequire, isRequire } from './variables.js';

/** More functions than any program means to send. It bounds a capture that has strayed into a framework. */
const MAX_FUNCTIONS = 5000;

/** Thrown to abandon the copy of an object that a module exports, so that the child imports the object instead. */
class BetterImported {
  constructor(readonly value: object) {}
}

export interface Files {
  /** The calling file. */
  caller: string;
  /** The option `from`. It replaces the file of the source's own function, and any file that is unknown. */
  from: string | undefined;
  /** The script of the source's own function. */
  main: Script | undefined;
}

export function scriptOf(original: object): Script | undefined {
  return types.isProxy(original) ? undefined : Script.of(original, () => closureOf(original));
}

export class SourceWriter implements Parts, Capturer {
  readonly list: PartList = new PartList();
  readonly copy: DataCopy = new DataCopy(this);
  bundler: Capturer['bundler'];
  /** The exported objects that cannot be copied. */
  readonly #imported = new Set<object>();
  readonly #refused = new Map<object, Error>();
  readonly #texts = new Set<string>();
  #builtIns: BuiltIns | undefined;
  #running: Set<string> | undefined;

  constructor(
    readonly graph: ModuleGraph,
    private readonly files: Files,
    /** The items of the option `context`. The store of such a storage does reach the child. */
    private readonly carriers: readonly object[] = [],
  ) {}

  partFor(value: unknown, trail: Trail, self?: object): number | undefined {
    if (!hasIdentity(value) || isReference(value)) return undefined;
    const known = this.list.indexes.get(value);
    if (known !== undefined) return known;
    if (typeof value === 'function') return this.#function(value, trail, self);
    if (typeof value === 'symbol') return trail.isCaptured ? this.#symbol(value, trail) : undefined;
    const object = value as object;
    if (this.copy.copies.has(object)) return undefined;
    // The fields of a source that is an object are copied, wherever they come from.
    const loaded = trail.isCaptured ? (this.#builtIn(object) ?? this.#ofNext(object)) : undefined;
    if (loaded !== undefined) return loaded;
    const isImported = trail.isCaptured && (this.#imported.has(object) || isNamespace(object));
    const recipe = isImported || types.isProxy(object) ? undefined : recipeFor(object);
    // Prefer importing the object: a rebuilt one would not be the object that its module's functions use.
    const place = isImported || (recipe && trail.isCaptured) ? this.graph.find(object) : undefined;
    return place ? this.#import(object, place, trail) : recipe && this.remake(object, recipe, trail);
  }

  put(holder: object, key: string, value: unknown, trail: Trail): void {
    const depth = this.copy.open.length;
    const undo = this.#mark();
    try {
      this.copy.put(holder, key, value, trail);
    } catch (thrown) {
      const isExported = (each: object) =>
        thrown instanceof BetterImported ? each === thrown.value : isRefusal(thrown) && this.graph.find(each);
      const exported = this.copy.open.slice(depth).findLast(isExported);
      if (!exported) throw thrown;
      undo();
      this.#imported.add(exported);
      this.put(holder, key, value, trail);
    }
  }

  attempt(task: () => void): Error | undefined {
    const undo = this.#mark();
    try {
      return void task();
    } catch (thrown) {
      if (!isRefusal(thrown) || this.#texts.size > MAX_FUNCTIONS) throw thrown;
      undo();
      return thrown;
    }
  }

  remake(value: object, recipe: unknown[], trail: Trail, by: 'new' | 'bind' | 'promisify' = 'new'): number {
    const known = this.list.indexes.get(value);
    if (known !== undefined) return known;
    const index = this.list.add(value, {
      kind: 'remade',
      by,
      ...(value instanceof AsyncLocalStorage && { id: idOf(value) }),
    });
    const items: unknown[] = [];
    for (const [at, item] of recipe.entries())
      this.put(items, String(at), item, by === 'bind' && at === 1 ? trail.to("'s this") : trail);
    this.copy.data.recipes.push([index, items]);
    if (by === 'new' && hasStore(value) && !this.carriers.includes(value)) {
      this.list.warnings.push(
        `${trail.path} is an AsyncLocalStorage, and its store is not in the child. Name it in the option "context" to give each call its caller's store.`,
      );
    }
    return index;
  }

  isBuiltIn(value: unknown): boolean {
    return (this.#builtIns ??= new BuiltIns()).find(value) !== undefined;
  }

  moduleFor(namespace: object): ReturnType<Capturer['moduleFor']> {
    const place = this.graph.find(namespace);
    if (!place) return undefined;
    const { file, tool } = place.module;
    return { index: this.addPlace(place), file, isRewritten: tool !== undefined };
  }

  originOf(Class: object): 'node' | 'package' | 'user' {
    const script = scriptOf(Class);
    if (script && this.#isOwn(script)) return 'user';
    if (script?.isNodes || this.isBuiltIn(Class)) return 'node';
    const places = this.graph.places.get(Class);
    const files = places?.map(({ module }) => module.file) ?? [script?.file];
    return files.some((file) => this.graph.isInPackage(file)) ? 'package' : 'user';
  }

  addPlace({ module, path }: Place): number {
    const { loader, specifier, attributes, tool } = module;
    return this.list.addModule(
      { kind: 'module', loader, specifier, file: this.files.caller, attributes, path, tool },
      module,
    );
  }

  #mark(): () => void {
    const marks = [this.copy.mark(), this.list.mark()];
    return () => {
      for (const undo of marks) undo();
    };
  }

  /** Whether a script is on the stack and never runs in the child. Its functions then need no search among exports. */
  #isOwn(script: Script): boolean {
    if (script.knownFile === this.files.caller) return true;
    this.#running ??= runningScripts();
    return this.#running.has(script.id) && !script.isNodes && this.graph.isOwn(script.file);
  }

  #builtIn(value: unknown): number | undefined {
    const part = (this.#builtIns ??= new BuiltIns()).find(value);
    return part && this.list.addModule(part, undefined);
  }

  #ofNext(value: object): number | undefined {
    const part = nextPartFor(value, (method) => scriptOf(method)?.file);
    if (!part) return undefined;
    const key = `Next.js ${part.runtime}`;
    return this.list.indexes.get(key) ?? this.list.add(key, part);
  }

  #import(value: unknown, place: Place, trail: Trail): number {
    const index = this.addPlace(place);
    const { file, tool } = place.module;
    this.list.indexes.set(value, index);
    this.list.roots.push({
      part: index,
      name: trail.isCaptured ? trail.path : (place.path.at(-1) ?? trail.path),
      value,
      file,
      isRewritten: tool !== undefined,
    });
    return index;
  }

  #symbol(symbol: symbol, trail: Trail): number {
    const isRegistered = Symbol.keyFor(symbol) !== undefined;
    const known = isRegistered ? undefined : this.#builtIn(symbol);
    const place = isRegistered || known !== undefined ? undefined : this.graph.find(symbol);
    if (place) return this.#import(symbol, place, trail);
    return known ?? this.list.add(symbol, { kind: 'symbol', description: symbol.description, isRegistered });
  }

  #function(original: object, trail: Trail, self: object | undefined): number {
    const refusal = this.#refused.get(original);
    if (refusal) throw refusal;
    const script = scriptOf(original);
    if (!script || !this.#isOwn(script)) {
      const loaded = this.#builtIn(original) ?? this.#ofNext(original);
      if (loaded !== undefined) return loaded;
      const place = this.graph.find(original);
      if (place && this.graph.isInPackage(place.module.file))
        this.#leaveExported((home) => this.graph.isInPackage(home));
      if (place) return this.#import(original, place, trail);
    }
    try {
      if (types.isProxy(original)) throw trail.refuse('is a Proxy, which cannot be copied');
      if (isNative(sourceOf(original))) return this.#native(original, trail);
      return script?.isNodes ? this.#ofNode(original, trail) : this.#text(original, script, trail, self);
    } catch (thrown) {
      if (isRefusal(thrown) && !self) this.#refused.set(original, thrown);
      throw thrown;
    }
  }

  /**
   * An exported object that holds a package's code is not plain data, so the child imports it instead of getting a
   * copy.
   */
  #leaveExported(isHome: (file: string | undefined) => boolean): void {
    const exported = this.copy.open.findLast((each) => {
      const place = this.graph.find(each);
      return place && isHome(place.module.file);
    });
    if (exported) throw new BetterImported(exported);
  }

  #text(original: object, script: Script | undefined, trail: Trail, self: object | undefined): number {
    const { caller, from, main } = this.files;
    if (this.graph.isInPackage(script?.file)) this.#leaveExported(() => true);
    if (this.#texts.add(sourceOf(original)).size > MAX_FUNCTIONS) {
      const message = `The code sent to the child leads to more than ${MAX_FUNCTIONS} functions. Import what it needs inside the function.`;
      throw new ForklineError('ERR_UNSENDABLE', message);
    }
    const file = (script === main ? from : undefined) ?? script?.file ?? from;
    // Under `node -e`, and in the REPL, no code has a file.
    const isFileless = file === undefined && script !== undefined && !caller.endsWith('/[eval]');
    return writeCode(original, { script, file: file ?? caller, isFileless }, trail, self, this);
  }

  #native(original: object, trail: Trail): number {
    const [target, receiver, args] = slotsOf(original, '[[TargetFunction]]', '[[BoundThis]]', '[[BoundArgs]]');
    if (typeof target !== 'function') throw trail.refuse('is bound or native, and has no source to send');
    return this.remake(original, [target, receiver, ...Array.from(args as unknown[])], trail, 'bind');
  }

  /** Two kinds of function that Node creates can be recreated: a `require`, and the result of `promisify`. */
  #ofNode(original: object, trail: Trail): number {
    const file = isRequire(original) && fileOfRequire(original);
    if (file) return this.list.add(original, { kind: 'require', file });
    const inner = Reflect.get(original, promisify.custom) === original && variableOf(original, 'original');
    if (typeof inner !== 'function') throw trail.refuse('is a function that Node has made, whose state is inside Node');
    return this.remake(original, [inner], trail, 'promisify');
  }
}
