// Makes the functions and classes of a source, and puts them and its modules in the gaps of its data.
import { promisify } from 'node:util';
import { requireFrom } from '../../package/files.js';
import { labelErrors } from '../error-classes.js';
import { markOf } from '../inspect/probes.js';
import { BASE, type CodePart, type Constructor, emptyData, type Key, type Part, type SourceData } from '../types.js';
import type { Instantiate } from './compile.js';
import { type FitsGap, holdersIn, isCopyOf, keeping, replaceIn, setItems } from './holders.js';
import type { Program } from './program.js';
import { absent, missingName, unsentError } from './unsent.js';

const NO_DATA: SourceData = emptyData();

/**
 * The classes and storages that the served object was built with, by id. `evaluate` reuses them. Otherwise `instanceof`
 * would fail for such a class, and such a storage would have no store.
 */
const ofSource = new Map<number, unknown>();

/** Gives the value of each part. */
export function assemble(program: Program, data: SourceData = NO_DATA, isSource = false): unknown[] {
  const { parts, classes } = program.source;
  const values: unknown[] = [];
  const needsHolders = data.twins.length > 0 || parts.some((part) => part.kind === 'code' && part.runsCode);
  const holders = needsHolders ? holdersIn(data) : [];
  if (data.twins.length > 0) replaceIn(holders, twinsOf(data, program));
  const [scopes, recipes] = [new Map(data.scopes), new Map(data.recipes)];
  const instances = new Map([...program.compiled].map(([index, instantiate]) => [index, instantiate()]));
  for (const [index, part] of parts.entries()) {
    const id = (part.kind === 'code' || part.kind === 'remade') && !isSource ? part.id : undefined;
    if (ofSource.has(id as number)) values[index] = ofSource.get(id as number);
  }
  let { gaps, collections } = data;
  let members = data.members.filter(([index]) => !(index in values));

  // Evaluating a class runs code, so every value that exists by then is filled in first.
  const settle = () => {
    gaps = gaps.filter((gap) => !(gap[3] in values) || fill(gap, values[gap[3]]));
    for (const [index, variables] of scopes) instances.get(index)?.[0](variables);
    const waiting = new Set(gaps.map(([holder]) => holder));
    for (const [holder, items] of collections) setItems(holder, items);
    collections = collections.filter(([, items]) => waiting.has(items));
    members = members.filter(([index, own, ofPrototype]) => {
      if (!(index in values) || waiting.has(own) || waiting.has(ofPrototype)) return true;
      for (const [holder, key] of data.unlisted) if (holder === own || holder === ofPrototype) unlist(holder, key);
      return addMembers(values[index] as Constructor, own, ofPrototype);
    });
  };
  const makeCode = (index: number, part: CodePart): object => {
    const [, evaluate] = instances.get(index) as ReturnType<Instantiate>;
    if (typeof part.base === 'number')
      scopes.set(index, Object.assign(scopes.get(index) ?? {}, { [BASE]: make(part.base) }));
    // A method's computed name also runs code when it is evaluated.
    if (part.base !== undefined || part.text.startsWith('[')) settle();
    const { this: self = absent('this.'), arguments: args = [] } = scopes.get(index) ?? {};
    const run = () => evaluated(part, () => evaluate.apply(self, args as unknown[]));
    const made = named(part.runsCode ? keeping(holders, run) : run(), part);
    labelErrors(made, part.id);
    return made;
  };
  const gapsOf = (holder: unknown) => data.gaps.filter(([each]) => each === holder);
  const makePart = (index: number, part: Part): unknown => {
    switch (part.kind) {
      case 'code':
        return makeCode(index, part);
      case 'module':
        return program.exportOf(index, part);
      case 'next':
        return program.modules.get(index);
      case 'symbol':
        return part.isRegistered ? Symbol.for(part.description ?? '') : Symbol(part.description);
      case 'require':
        return requireFrom(part.file);
      case 'remade': {
        for (const gap of gapsOf(recipes.get(index))) fill(gap, make(gap[3]));
        const [maker, ...args] = recipes.get(index) as [() => void, unknown];
        if (part.by === 'bind') return Function.prototype.bind.apply(maker, args);
        return part.by === 'new' ? Reflect.construct(maker, args) : promisify(maker);
      }
    }
  };
  const make = (index: number): unknown =>
    index in values ? values[index] : (values[index] = makePart(index, parts[index] as Part));

  const isClass = (index: number): boolean =>
    classes.includes(index) ||
    (parts[index]?.kind === 'remade' && gapsOf(recipes.get(index)).some((gap) => isClass(gap[3])));
  for (const index of parts.keys()) if (!isClass(index)) make(index);
  for (const index of [...classes, ...recipes.keys()]) make(index);
  if (data !== NO_DATA) settle();
  for (const [holder, key] of data.unlisted) unlist(holder, key);
  for (const holder of data.frozen) Object.freeze(holder);
  for (const index of isSource ? [...classes, ...recipes.keys()] : []) {
    const { id } = parts[index] as { id?: number };
    if (id !== undefined) ofSource.set(id, values[index]);
  }
  return values;
}

/**
 * Evaluates a function's text. Variables used only in a class's computed names or static fields are missing: V8 drops
 * them.
 */
function evaluated(part: CodePart, evaluate: () => object): object {
  try {
    const made = evaluate();
    if (!part.isMethod) return made;
    const { value, get, set } = Object.getOwnPropertyDescriptor(
      made,
      Reflect.ownKeys(made)[0] as string,
    ) as PropertyDescriptor;
    return value ?? get ?? set;
  } catch (thrown) {
    const name = missingName(thrown);
    throw name ? unsentError(name, part.text, thrown) : thrown;
  }
}

/** Maps each copy to the equal object in this process's own modules, if there is one. */
function twinsOf({ twins, gaps }: SourceData, program: Program): Map<unknown, unknown> {
  const partsAt = new Map<object, Map<Key, number>>();
  for (const [holder, key, slot, part] of gaps) {
    if (slot === 'value') partsAt.set(holder, (partsAt.get(holder) ?? new Map()).set(key, part));
  }
  const fitsGap: FitsGap = (holder, key, value) => {
    const index = partsAt.get(holder)?.get(key);
    const part = program.source.parts[index ?? -1];
    if (part?.kind === 'module') return program.exportOf(index as number, part) === value;
    if (part?.kind === 'code') return markOf(value) === part.mark;
    return part && (typeof value === 'symbol' || Object(value) === value);
  };
  const found = new Map<unknown, unknown>();
  for (const [copy, part, path] of twins) {
    const object = path.reduce((holder, key) => Object(holder)[key], program.modules.get(part));
    // A test runner's transforms have changed the text of the parent's functions.
    const isRewritten = (program.source.parts[part] as { tool?: string }).tool !== undefined;
    const fits: FitsGap = (holder, key, value) => {
      const verdict = fitsGap(holder, key, value);
      return verdict === false && isRewritten ? typeof value === 'function' : verdict;
    };
    if (isCopyOf(copy, object, fits)) found.set(copy, object);
  }
  return found;
}

function keyOf(key: Key): string | symbol {
  return typeof key === 'string' ? key : (Reflect.get(Symbol, key[0]) as symbol);
}

function fill([holder, key, slot]: SourceData['gaps'][number], value: unknown): false {
  if (slot === 'class') Object.setPrototypeOf(holder, (value as Constructor).prototype);
  else {
    const member = { [slot]: value, ...(slot === 'value' && { writable: true }) };
    Object.defineProperty(holder, keyOf(key), { ...member, enumerable: true, configurable: true });
  }
  return false;
}

function unlist(holder: object, key: Key): void {
  if (Object.hasOwn(holder, keyOf(key))) Object.defineProperty(holder, keyOf(key), { enumerable: false });
}

function addMembers(made: Constructor, own: object, ofPrototype: object): false {
  Object.defineProperties(made, Object.getOwnPropertyDescriptors(own));
  if (!made.prototype) return false;
  Object.defineProperties(made.prototype, Object.getOwnPropertyDescriptors(ofPrototype));
  const inherited: object = Object.getPrototypeOf(ofPrototype);
  if (inherited !== Object.prototype) Object.setPrototypeOf(made.prototype, inherited);
  return false;
}

/**
 * Restores the name. An anonymous function is named after the variable that it is assigned to, which is not in its
 * text.
 */
function named(made: object, { name }: CodePart): object {
  const own: unknown = Object.getOwnPropertyDescriptor(made, 'name')?.value;
  return typeof own === 'string' && own !== name ? Object.defineProperty(made, 'name', { value: name }) : made;
}
