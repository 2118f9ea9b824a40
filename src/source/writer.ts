// Node cannot fork a closure, so functions and classes travel as source text. This writes the text.
import { Script } from 'node:vm';
import { ForklineError } from '../errors.js';
import { isBuiltInPrototype } from '../wire/kinds.js';
import { baseName, HELPERS, IMPORT_NAMES, isCoverageCounter, META_NAMES, OTHER_NAMES } from './helpers.js';
import type { SourceText } from './types.js';
import { withNodeImports } from './vite.js';

const HELPER_NAMES = new Set([...Object.keys(HELPERS), ...META_NAMES, ...IMPORT_NAMES, ...OTHER_NAMES]);
/** The modules whose classes are commonly extended. The child has its own, so they travel by name. */
const BASE_MODULES = ['node:events', 'node:stream', 'node:async_hooks'];
const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;

export const USE_A_FACTORY =
  'Use the factory form, which makes it in the child: spawn(async () => new (await import(...)).Thing()).';

export class SourceWriter {
  readonly #classes: object[] = [];
  readonly #declarations: string[] = [];
  readonly #classMembers: SourceText['classMembers'] = [];
  readonly #names = new Set<string>();
  readonly #methods: string[] = [];

  /** Adds a class and those that it extends. Returns its index. */
  addClass(Class: object): number {
    const known = this.#classes.indexOf(Class);
    if (known >= 0) return known;
    const { name, prototype } = Class as { name: unknown; prototype: object };
    const builtIn = builtInExpression(Class);
    const expression = builtIn ?? this.#classExpression(Class, String(name));
    const index = this.#classes.push(Class) - 1;
    this.#declarations.push(`const __forklineClass${index} = ${expression};`);
    this.#classMembers.push(
      builtIn ? [[], []] : [Object.getOwnPropertyNames(Class), Object.getOwnPropertyNames(prototype)],
    );
    // The classes that travel together can refer to each other by name.
    if (
      typeof name === 'string' &&
      IDENTIFIER.test(name) &&
      !this.#names.has(name) &&
      compiles(`'use strict'; let ${name}`)
    ) {
      this.#names.add(name);
      this.#declarations.push(`var ${name} = __forklineClass${index};`);
    }
    return index;
  }

  /** Adds a function that an object holds. Returns its index. */
  addMethod(method: object, what: string): number {
    return this.#methods.push(thunk(method, what)) - 1;
  }

  finish(factory: object | undefined, init: object | undefined): Pick<SourceText, 'code' | 'helpers' | 'classMembers'> {
    const parts = [
      `factory: ${factory && thunk(factory, 'The factory')}`,
      `init: ${init && thunk(init, 'The option "init"')}`,
      `classes: [${this.#classes.map((_, index) => `__forklineClass${index}`)}]`,
      `methods: [${this.#methods}]`,
    ];
    const code = withNodeImports(`${this.#declarations.join('\n')} return { ${parts.join(',\n')} };`);
    const helpers = [...new Set(code.match(/[\w$]+/g))].filter(
      (word) => HELPER_NAMES.has(baseName(word)) || isCoverageCounter(word, code),
    );
    return { code, helpers, classMembers: this.#classMembers };
  }

  #classExpression(Class: object, name: string): string {
    const text = sourceOf(Class, `The class ${name}`);
    if (!/^class\b/.test(text))
      throw unsendable(`${name} is not written with "class", so its source is not all of it.`);
    const Base: object = Object.getPrototypeOf(Class);
    const versions = Base === Function.prototype ? [text] : withBase(text, `__forklineClass${this.addClass(Base)}`);
    return firstThatCompiles(versions, `The class ${name}`);
  }
}

/** The class with whatever follows `extends` replaced. That can be any expression, so each brace is tried as the body's. */
function* withBase(text: string, base: string): Generator<string> {
  const head = /^class\b[^{]*?\bextends\b/.exec(text)?.[0];
  if (!head) return;
  for (let at = text.indexOf('{', head.length); at >= 0; at = text.indexOf('{', at + 1)) {
    yield `${head} ${base} ${text.slice(at)}`;
  }
}

export function builtInExpression(Class: object): string | undefined {
  const { name, prototype } = Class as { name: string; prototype: object };
  if (Reflect.get(globalThis, name) === Class) {
    const isPlatform = isBuiltInPrototype(prototype) || !Object.prototype.propertyIsEnumerable.call(globalThis, name);
    if (isPlatform) return `globalThis.${name}`;
  }
  const module = BASE_MODULES.find((id) => Reflect.get(process.getBuiltinModule(id) as object, name) === Class);
  return module && `process.getBuiltinModule('${module}').${name}`;
}

function thunk(original: object, what: string): string {
  const text = sourceOf(original, what);
  // A method's text, such as `init(x) {}`, is valid only inside an object.
  const method = `((holder) => { const found = Object.getOwnPropertyDescriptor(holder, Reflect.ownKeys(holder)[0]); return found.value ?? found.get ?? found.set; })({ ${text}\n})`;
  const versions = ["'use strict';", ''].flatMap((mode) =>
    [`(${text}\n)`, method].map((expression) => `function () { ${mode} return ${expression}; }`),
  );
  return firstThatCompiles(versions, what);
}

/** Whether the text is an arrow function that uses the `this` around it. Only there is `new.target` a syntax error. */
export function capturesThis(text: string): boolean {
  if (!/\bthis\b/.test(text)) return false;
  const plain = text.replaceAll('import.meta', '__forklineMeta');
  return compiles(`(${plain}\n)`) && !compiles(`(${plain.replace(/\bthis\b/g, 'new.target')}\n)`);
}

function sourceOf(original: object, what: string): string {
  const text = Function.prototype.toString.call(original);
  if (/^[^{]*\{\s*\[native code\]\s*\}$/.test(text))
    throw unsendable(`${what} is bound or native, and has no source to send.`);
  return text;
}

function firstThatCompiles(versions: Iterable<string>, what: string): string {
  for (const version of versions) {
    const pieces = version.split('import.meta');
    if (compiles(`(${pieces.join('__forklineMeta')})`)) return replaceImportMeta(pieces);
  }
  throw unsendable(
    `${what} does not compile on its own: it may use "super" or a #private name of the class around it.`,
  );
}

/** `import.meta` is a syntax error outside a module. V8 tells the real ones from those in strings and comments. */
function replaceImportMeta(pieces: string[]): string {
  const spell = (isKept: (index: number) => boolean) =>
    pieces.reduce((text, piece, index) => `${text}${isKept(index) ? 'import.meta' : '__forklineMeta'}${piece}`);
  return spell((index) => compiles(`(${spell((other) => other === index)})`));
}

function compiles(code: string): boolean {
  try {
    new Script(code);
    return true;
  } catch {
    return false;
  }
}

export function unsendable(why: string): ForklineError {
  return new ForklineError('ERR_UNSENDABLE', `${why} ${USE_A_FACTORY}`);
}
