// Node cannot fork a closure, so functions and classes travel as source text. This writes the text of one.
import { Script } from 'node:vm';
import type { Trail } from './trail.js';

/** The variable that holds what a class extends. */
export const BASE = '__forklineBase';

const THIS = /(?<![\w$#]|[^.]\.)this(?![\w$])/g;

export function sourceOf(original: object): string {
  return Function.prototype.toString.call(original);
}

export function isNative(text: string): boolean {
  return /^[^{]*\{\s*\[native code\]\s*\}$/.test(text);
}

export function isClassText(text: string): boolean {
  return /^class\b(?!\s*\()/.test(text);
}

/** A function that takes the `this` of an arrow function, and gives the original. */
export function thunkOf(text: string, hasBase: boolean, isSloppy: boolean, trail: Trail): string {
  // A method's text, such as `init(x) {}`, is valid only inside an object.
  const method = `((holder) => { const found = holder.getOwnPropertyDescriptor(holder.it, holder.ownKeys(holder.it)[0]); return found.value ?? found.get ?? found.set; })({ __proto__: globalThis.Reflect, it: { ${text}\n} })`;
  const expressions = hasBase ? withBase(text) : [`(${text}\n)`, method];
  for (const mode of isSloppy ? [''] : ["'use strict';", '']) {
    for (const expression of expressions) {
      const pieces = `function () { ${mode} return ${expression}; }`.split('import.meta');
      if (compiles(`(${pieces.join('__forklineMeta')})`)) return replaceImportMeta(pieces);
    }
  }
  throw trail.refuse('does not compile on its own: it may use "super" or a #private name of the class around it');
}

/** Adds a last static block to the class in a thunk. */
export function withStaticBlock(thunk: string, statements: string): string {
  const end = thunk.lastIndexOf('}\n)');
  return `${thunk.slice(0, end)};static { ${statements} } ${thunk.slice(end)}`;
}

/**
 * The class with whatever follows `extends` replaced. That can be any expression, so each brace is tried as the body's.
 */
function withBase(text: string): Iterable<string> {
  const head = /^class\b[^{]*?\bextends\b/.exec(text)?.[0] ?? text;
  return {
    *[Symbol.iterator]() {
      for (let at = text.indexOf('{', head.length); at >= 0; at = text.indexOf('{', at + 1)) {
        yield `(${head} ${BASE} ${text.slice(at)}\n)`;
      }
    },
  };
}

/** Whether the text is an arrow function that uses the `this` around it. Only there is `new.target` a syntax error. */
export function capturesThis(text: string): boolean {
  if (text.search(THIS) < 0 || /^(async\s+)?function\b(?!\$)/.test(text) || isClassText(text)) return false;
  // A compiler hands `this` to its helper for async functions, whether the function uses it or not.
  const plain = text.replaceAll('import.meta', '__forklineMeta').replace(/\b(__awaiter|__async)\(this\b/g, '$1(null');
  return compiles(`(${plain}\n)`) && !compiles(`(${plain.replace(THIS, 'new.target')}\n)`);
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
