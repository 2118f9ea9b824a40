// In a child: makes the functions, classes and modules of a source, and puts them in the gaps of its data.
import { promisify } from 'node:util';
import { ForklineError, messageOf } from '../errors.js';
import { requireFrom } from '../package-files.js';
import { absent, compile, type Instantiate, importFrom } from './compile.js';
import { BASE } from './function-text.js';
import { holdersIn, isCopyOf, keeping, replaceIn, setItems } from './holders.js';
import {
  type CodePart,
  type Constructor,
  emptyData,
  type Key,
  type ModulePart,
  PROMISIFIED,
  type SourceData,
  type SourceText,
} from './types.js';

const NO_DATA: SourceData = emptyData();

/**
 * The classes that the served object was made with. `evaluate` gets the same, or `instanceof` would know none of them.
 */
const sourceClasses = new Map<number, unknown>();

/** A source whose code is compiled and whose modules are loaded. It can be assembled any number of times. */
export class Program {
  readonly #compiled = new Map<number, Instantiate>();
  readonly #modules = new Map<number, unknown>();

  constructor(private readonly source: SourceText) {}

  /** Gives a promise only if it has to. The modules load in the order that the code names them. */
  load(first = 0): Promise<void> | undefined {
    for (const [index, part] of this.source.parts.entries()) {
      if (index < first) continue;
      if (part.kind === 'code') this.#compiled.set(index, compile(part));
      if (part.kind !== 'module') continue;
      if (part.loader !== 'import') {
        this.#modules.set(index, part.loader === 'global' ? globalThis : requireFrom(part.file)(part.specifier));
        continue;
      }
      const loading = importFrom(part.file)(part.specifier, part.attributes && { with: part.attributes });
      return loading
        .then(
          (namespace) => void this.#modules.set(index, namespace),
          (error) => Promise.reject(part.tool ? toolError(part, error) : error),
        )
        .then(() => this.load(index + 1));
    }
    return undefined;
  }

  /** Gives the value of each part. */
  assemble(data: SourceData = NO_DATA, isSource = false): unknown[] {
    const { parts, classes } = this.source;
    const values: unknown[] = [];
    const needsHolders = data.twins.length > 0 || parts.some((part) => part.kind === 'code' && part.runsCode);
    const holders = needsHolders ? holdersIn(data) : [];
    if (data.twins.length > 0) replaceIn(holders, this.#twinsOf(data));
    const scopes = new Map(data.scopes);
    const instances = new Map([...this.#compiled].map(([index, instantiate]) => [index, instantiate()]));
    for (const [index, part] of parts.entries()) {
      const id = part.kind === 'code' && !isSource ? part.id : undefined;
      if (sourceClasses.has(id as number)) values[index] = sourceClasses.get(id as number);
    }
    let { gaps, collections } = data;
    let members = data.members.filter(([index]) => !(index in values));

    // A class runs code as it is made, so all that there is by then is put in its place first.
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
    const make = (index: number): unknown => {
      if (index in values) return values[index];
      const part = parts[index];
      switch (part?.kind) {
        case 'code': {
          const [bind, evaluate] = instances.get(index) as ReturnType<Instantiate>;
          if (typeof part.base === 'number')
            scopes.set(index, Object.assign(scopes.get(index) ?? {}, { [BASE]: make(part.base) }));
          if (part.base !== undefined) settle();
          else if (!scopes.has(index)) bind({});
          const run = () => evaluate.call(scopes.get(index)?.this ?? absent('this.'));
          return (values[index] = named(part.runsCode ? keeping(holders, run) : run(), part));
        }
        case 'module':
          return (values[index] = memberOf(this.#modules.get(index), part));
        case 'symbol':
          return (values[index] = part.isRegistered ? Symbol.for(part.description ?? '') : Symbol(part.description));
        case 'promisified':
          return (values[index] = promisify(make(part.original) as () => void));
        case 'require':
          return (values[index] = requireFrom(part.file));
        default:
          return (values[index] = part?.isMap ? new WeakMap() : new WeakSet());
      }
    };

    for (const [index, part] of parts.entries()) if (part.kind !== 'code' || part.base === undefined) make(index);
    for (const index of classes) make(index);
    if (data !== NO_DATA) settle();
    for (const [holder, key] of data.unlisted) unlist(holder, key);
    for (const holder of data.frozen) Object.freeze(holder);
    for (const index of isSource ? classes : [])
      sourceClasses.set((parts[index] as CodePart).id as number, values[index]);
    return values;
  }

  /** The objects of this process's modules, by the copies that are still the same as they. */
  #twinsOf({ twins }: SourceData): Map<unknown, unknown> {
    const found = new Map<unknown, unknown>();
    for (const [copy, part, path] of twins) {
      const object = path.reduce((holder, key) => Object(holder)[key], this.#modules.get(part));
      if (isCopyOf(copy, object)) found.set(copy, object);
    }
    return found;
  }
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

/** A function gets its name from the variable that it is given to, which is not part of its text. */
function named(made: object, { name }: CodePart): object {
  const own: unknown = Object.getOwnPropertyDescriptor(made, 'name')?.value;
  return typeof own === 'string' && own !== name ? Object.defineProperty(made, 'name', { value: name }) : made;
}

function memberOf(module: unknown, { path, asNamespace, specifier }: ModulePart): unknown {
  if (asNamespace) return namespaceOf(module as Record<string, unknown>);
  return path.reduce((holder, step) => {
    const key = step === PROMISIFIED ? promisify.custom : step;
    if (key in Object(holder)) return Object(holder)[key];
    const message = `The code sent to the child uses "${path.join('.')}" of ${specifier}, which has it only in the parent. Pass it in "args", or set it in the child too.`;
    throw new ForklineError('ERR_UNSENDABLE', message);
  }, module);
}

function namespaceOf(exported: Record<string, unknown>): object {
  const namespace = {};
  for (const key of Object.keys(Object(exported))) {
    Object.defineProperty(namespace, key, { get: () => exported[key], enumerable: true, configurable: true });
  }
  return Object.defineProperty(namespace, 'default', { value: exported, enumerable: true });
}

function toolError({ tool, specifier }: ModulePart, cause: unknown): ForklineError {
  const message = `The child cannot load ${specifier} without ${tool}: ${messageOf(cause)}. It runs in plain Node, so write the module for that, or start it with execArgv: ['--import', 'tsx'].`;
  return new ForklineError('ERR_UNSENDABLE', message, { cause });
}
