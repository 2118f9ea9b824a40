// Writes a source for a child: its functions, and in turn all that they use from around them.
import { promisify, types } from 'node:util';
import { ForklineError, ignore } from '../errors.js';
import { shared } from '../shared.js';
import { warnOnce } from '../warnings.js';
import { registry } from '../wire/registry.js';
import { bundleAdvice, type Loader, loaderOf } from './bundles.js';
import type { Site } from './call-site.js';
import { DataCopy, markAll, type Parts } from './data-copy.js';
import { textOf } from './declarations.js';
import { ExportsIndex, isInPackage } from './exports-index.js';
import { wordsOf } from './free-names.js';
import { BASE, capturesThis, isClassText, isNative, sourceOf, thunkOf, withStaticBlock } from './function-text.js';
import { usesItsFile } from './helpers.js';
import { type Closure, closureOf, hasInspector, scopeWith, variableOf } from './inspector.js';
import { isNodesOwn } from './loaded-modules.js';
import { addedMethods, addedStatics, inheritsByHand, runsCode, startsEmpty, staticFields } from './members.js';
import { followSetUp } from './set-up.js';
import { Trail } from './trail.js';
import type { CodePart, ModulePart, Part, SourceData, SourceText } from './types.js';
import { type Capturer, captureVariables } from './variables.js';
import { withNodeImports } from './vite.js';

const PRIVATE = '__forklinePrivate';
const classIds = shared('classIds', () => ({ byClass: new WeakMap<object, number>(), count: 0 }));

type Written = Pick<SourceText, 'parts' | 'classes' | 'hasData'>;

export class SourceWriter implements Parts, Capturer {
  readonly #parts: Part[] = [];
  readonly #classes: number[] = [];
  readonly #indexes = new Map<unknown, number>();
  readonly #copy = new DataCopy(this);
  readonly #closures = new Map<object, Closure | undefined>();
  /** The file of each script, where that is known. */
  readonly #files = new Map<string, string>();
  /** The tables in which a compiler keeps `#private` state. */
  readonly #tables: [table: WeakSet<object>, trail: Trail][] = [];
  #index: ExportsIndex | undefined;
  #bundler: Loader['bundler'] | undefined;
  cells: Map<string, object> | undefined;

  /** `from` is the file in whose name the source runs. `onSlow` is told before any work that takes milliseconds. */
  constructor(
    readonly site: Site,
    private readonly from: string,
    private readonly onSlow: () => void = ignore,
  ) {}

  get index(): ExportsIndex {
    this.onSlow();
    this.#index ??= new ExportsIndex([this.from, this.site.file]);
    return this.#index;
  }

  beforeParsing(): void {
    this.onSlow();
  }

  /** Adds the factory, the class or `init`, and returns its part. `what` starts a sentence. */
  addRoot(original: object, what: string): number {
    this.onSlow();
    // A function with no name was written where it is passed, or nearly, and is not worth looking for among the
    // modules.
    const isLiteral = !Reflect.get(original, 'name') && !isNative(sourceOf(original));
    try {
      return this.#function(original, new Trail(what), undefined, isLiteral);
    } catch (error) {
      if (error instanceof ForklineError) error.message += bundleAdvice(this.site.file, this.#bundler);
      throw error;
    }
  }

  addObject(source: object): void {
    this.#copy.data.object = this.#copy.copy(source, new Trail('source'), true) as object;
  }

  finish(): { written: Written; data: SourceData | undefined } {
    this.#checkTables();
    if (this.#classes.length > 0 && !hasInspector()) this.#nameClasses();
    const { data, copies } = this.#copy;
    this.#parts.push(...followSetUp(this.#parts, () => this.index));
    if (this.#index) {
      for (const { object, module, path } of copies.size > 0 ? this.#index.locate(copies) : []) {
        const copy = copies.get(object) as object;
        if (copy === data.object) continue;
        data.twins.push([copy, this.#indexes.get(module) ?? this.#add(module, this.#index.partFor(module, [])), path]);
      }
    }
    const hasData = data.object !== undefined || data.scopes.length + data.members.length > 0;
    return { written: { parts: this.#parts, classes: this.#classes, hasData }, data: hasData ? data : undefined };
  }

  partFor(value: unknown, trail: Trail, self?: object): number | undefined {
    if (typeof value !== 'symbol' && Object(value) !== value) return undefined;
    if (registry.proxies.has(value) || registry.marked?.has(value as object)) return undefined;
    if (typeof value === 'function') return this.#function(value, trail, self, false);
    // The fields of a source that is an object are copied, wherever they come from.
    if (!trail.isCaptured) return undefined;
    const known = this.#indexes.get(value);
    if (known !== undefined) return known;
    const { part } = this.index.find(value);
    if (part) return this.#add(value, part);
    if (typeof value === 'symbol') {
      return this.#add(value, {
        kind: 'symbol',
        description: value.description,
        isRegistered: Symbol.keyFor(value) !== undefined,
      });
    }
    if (!/^_[\w$]*$/.test(trail.path) || !(types.isWeakMap(value) || types.isWeakSet(value))) return undefined;
    this.#tables.push([value as WeakSet<object>, trail]);
    return this.#add(value, { kind: 'weak', isMap: types.isWeakMap(value) });
  }

  originOf(Class: object): 'node' | 'package' | 'user' {
    const closure = this.#closureOf(Class);
    if (closure && this.#files.get(closure.script) === this.from) return 'user';
    const { part, home } = this.index.find(Class);
    if (part ? !home : closure && isNodesOwn(sourceOf(Class), closure)) return 'node';
    return isInPackage(home) ? 'package' : 'user';
  }

  put(holder: object, key: string, value: unknown, trail: Trail): void {
    this.#copy.put(holder, key, value, trail);
  }

  putModule(holder: object, key: string, part: ModulePart): void {
    Reflect.set(holder, key, undefined);
    this.#copy.data.gaps.push([holder, key, 'value', this.#add(part, part)]);
  }

  isRequireOf(file: string, value: unknown): boolean {
    // A tool's own `require` belongs to no module of Node's, and the child's stands in for it.
    return isRequire(value) && (this.#fileOfRequire(value) ?? file) === file;
  }

  #checkTables(): void {
    for (const [table, trail] of this.#tables) {
      const originals = [...this.#copy.copies.keys(), ...this.#indexes.keys()];
      if (originals.some((original) => table.has(original as object)))
        throw trail.refuse('holds #private state, which cannot be copied');
    }
  }

  #fileOfRequire(require: object): string | undefined {
    return Object(variableOf(require, 'mod')).filename;
  }

  #add(value: unknown, part: Part): number {
    this.#indexes.set(value, this.#parts.length);
    return this.#parts.push(part) - 1;
  }

  #closureOf(original: object): Closure | undefined {
    if (!this.#closures.has(original)) this.#closures.set(original, closureOf(original));
    return this.#closures.get(original);
  }

  #function(original: object, trail: Trail, self: object | undefined, isLiteral: boolean): number {
    const known = this.#indexes.get(original);
    if (known !== undefined) return known;
    const source = sourceOf(original);
    const closure = this.#closureOf(original);
    let file = closure && this.#files.get(closure.script);
    if (file !== this.from && !isLiteral) {
      const { part, home } = this.index.find(original);
      if (part) return this.#add(original, part);
      file ??= home;
    }
    if (isNative(source)) throw trail.refuse('is bound or native, and has no source to send');
    if (closure && !file && !isLiteral && isNodesOwn(source, closure)) return this.#ofNode(original, closure, trail);
    // What is given first is taken to be written in the file that gives it.
    if (this.#files.size === 0) file ??= this.from;
    if (closure && file) this.#files.set(closure.script, file);
    file ??= this.#searchFor(source, closure);
    return this.#code(original, { source, closure, file, trail }, self);
  }

  #code(
    original: object,
    found: { source: string; closure: Closure | undefined; file: string; trail: Trail },
    self: object | undefined,
  ): number {
    const { source, closure, file, trail } = found;
    const isClass = isClassText(source);
    const Base: object = Object.getPrototypeOf(original);
    const hasBase = isClass && Base !== Function.prototype && /^class\b[^{]*?\bextends\b/.test(source);
    const text = thunkOf(source, hasBase, Object.hasOwn(original, 'caller') && !isClass, trail);
    if (!self && capturesThis(source)) {
      const [member] = /\bthis(\.[\w$]+)?/.exec(source) ?? [];
      throw trail.refuse(
        `is an arrow function that uses "${member}", and its "this" cannot travel`,
        'Put what it needs in a variable first, or pass it in "args".',
      );
    }
    const name: unknown = Object.getOwnPropertyDescriptor(original, 'name')?.value;
    const part: CodePart = { kind: 'code', text, file, name: typeof name === 'string' ? name : '', variables: [] };
    const index = this.#add(original, part);
    if (isClass) part.base = hasBase ? this.#function(Base, trail.to("'s base class"), undefined, false) : null;

    const variables: Record<string, unknown> = Object.create(null);
    const loader = loaderOf(source);
    this.#bundler ??= loader?.bundler;
    if (loader?.bundler === 'esbuild') this.cells ??= new Map();
    const subject = closure && { loader, source, text, closure, file, isAtSite: file === this.from, trail };
    if (subject) part.text = captureVariables(subject, variables, this);
    part.text = withNodeImports(part.text);
    const [own, ofPrototype] = this.#membersOf(original, source, trail);
    const privates = isClass ? this.#putStaticFields(original, source, own, variables, trail) : [];
    // Only the class itself can set these, so it gets a last block that does.
    if (privates.length > 0) part.text = withStaticBlock(part.text, privates.join(' '));
    part.variables = [...Object.keys(variables), ...(hasBase ? [BASE] : [])];
    if (self) variables.this = self;
    if (Object.keys(variables).length > 0) this.#copy.data.scopes.push([index, variables]);
    const { gaps, members } = this.#copy.data;
    const isFilled = (holder: object) => Object.keys(holder).length > 0 || gaps.some(([each]) => each === holder);
    if (isFilled(own) || isFilled(ofPrototype)) members.push([index, own, ofPrototype]);
    if (!isClass) return index;
    // A bundler's loader has to remember what it has run.
    if (!this.#bundler && part.variables.length > 0 && runsCode(source)) part.runsCode = true;
    if (!classIds.byClass.has(original)) classIds.byClass.set(original, classIds.count++);
    part.id = classIds.byClass.get(original);
    this.#classes.push(index);
    return index;
  }

  #membersOf(original: object, source: string, trail: Trail): [own: object, ofPrototype: object] {
    const [own, ofPrototype] = [{}, {}];
    for (const [key, member] of addedStatics(original, source))
      this.#copy.putMember(own, key, member, trail.to(`.${String(key)}`));
    for (const [key, member] of addedMethods(original, source))
      this.#copy.putMember(ofPrototype, key, member, trail.to(`.prototype.${String(key)}`));
    if (inheritsByHand(original, source)) {
      const { constructor: Base } = Object.getPrototypeOf(Reflect.get(original, 'prototype'));
      const base = this.#function(Base, trail.to("'s base class"), undefined, false);
      this.#copy.data.gaps.push([ofPrototype, '', 'class', base]);
    }
    return [own, ofPrototype];
  }

  /** A field that cannot be copied is left for its class to make. Returns the statements that set the private ones. */
  #putStaticFields(Class: object, source: string, own: object, variables: object, trail: Trail): string[] {
    const statements: string[] = [];
    for (const [field, member] of staticFields(Class, source, (each) => this.originOf(each) === 'user')) {
      const key = String(field);
      const [holder, name] = key.startsWith('#') ? [variables, PRIVATE + statements.length] : [own, key];
      const marks = [this.#copy.mark(), markAll(this.#parts, this.#classes, this.#indexes, this.#tables)];
      try {
        this.#copy.putMember(holder, name, member, trail.to(`.${key}`));
        this.#checkTables();
        if (holder === variables) statements.push(`this.${key} = ${name};`);
      } catch (error) {
        if (!(error instanceof ForklineError)) throw error;
        for (const undo of marks) undo();
        Reflect.deleteProperty(holder, name);
        if (startsEmpty(key, source)) warnOnce(`The static field ${key} starts empty in the child. ${error.message}`);
      }
    }
    return statements;
  }

  /** Two kinds of function that Node makes can be made again. */
  #ofNode(original: object, closure: Closure, trail: Trail): number {
    const file = isRequire(original) && this.#fileOfRequire(original);
    if (file) return this.#add(original, { kind: 'require', file });
    const inner = scopeWith(closure, 'original')?.variables.original;
    if (Reflect.get(original, promisify.custom) !== original || typeof inner !== 'function') {
      throw trail.refuse('is a function that Node has made, whose state is inside Node');
    }
    const part = { kind: 'promisified' as const, original: -1 };
    const index = this.#add(original, part);
    part.original = this.#function(inner, trail, undefined, false);
    return index;
  }

  /** The file of a function that no module exports, which matters only if it loads something itself. */
  #searchFor(source: string, closure: Closure | undefined): string {
    if (!closure || !usesItsFile(source)) return this.from;
    return this.index.modules.find(({ file }) => file && textOf(file).includes(source))?.file ?? this.from;
  }

  /** With no inspector nothing is captured, but the classes that travel together can still name each other. */
  #nameClasses(): void {
    const { data } = this.#copy;
    for (const [index, part] of this.#parts.entries()) {
      if (part.kind !== 'code') continue;
      const variables = data.scopes.find(([owner]) => owner === index)?.[1] ?? {};
      for (const [Class, other] of this.#indexes) {
        const name = typeof Class === 'function' && isClassText(sourceOf(Class)) ? Class.name : '';
        if (other === index || !wordsOf(part.text).includes(name) || part.variables.includes(name)) continue;
        if (Object.keys(variables).length === 0) data.scopes.push([index, variables]);
        part.variables.push(name);
        variables[name] = undefined;
        data.gaps.push([variables, name, 'value', other]);
      }
    }
  }
}

function isRequire(value: unknown): value is object {
  return typeof value === 'function' && 'resolve' in value && 'cache' in value;
}
