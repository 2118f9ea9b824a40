// Node cannot fork a closure, so functions and classes travel as source text. This file prepares that text. Each
// replacement has the length of what it replaces, so that line and column numbers stay correct.
import { compiles } from '../../wire/values/code-text.js';
import { BASE, type Code, expressionOf, IMPORT } from '../types.js';
import type { Trail } from './trail.js';

const MAX_TEXTS = 1024;
const THIS = /(?<![\w$#]|[^.]\.)this(?![\w$])/g;
const IMPORT_WORD = /(?<![\w$#])import(?![\w$])/;
const CLASS_HEAD = /^class\b[^{]*?\bextends\b/;

const known = new Map<string, Code>();

export function sourceOf(original: object): string {
  return Function.prototype.toString.call(original);
}

export function isNative(text: string): boolean {
  return /^[^{]*\{\s*\[native code\]\s*\}$/.test(text);
}

export function isClassText(text: string): boolean {
  return /^class\b(?!\s*\()/.test(text);
}

export function hasBase(original: object, text: string): boolean {
  return isClassText(text) && Object.getPrototypeOf(original) !== Function.prototype && CLASS_HEAD.test(text);
}

/** The text of a function as the child can compile it. */
export function codeOf(original: object, source: string, trail: Trail): Code {
  const isDerived = hasBase(original, source);
  const isSloppy = Object.hasOwn(original, 'caller') && !isClassText(source);
  const key = `${isDerived} ${isSloppy} ${source}`;
  const code = known.get(key) ?? firstThatCompiles(source, isDerived, isSloppy);
  if (!code)
    throw trail.refuse('does not compile on its own: it may use "super" or a #private name of the class around it');
  if (known.size === MAX_TEXTS) known.clear();
  known.set(key, code);
  return code;
}

function firstThatCompiles(source: string, isDerived: boolean, isSloppy: boolean): Code | undefined {
  for (const isStrict of isSloppy ? [false] : [true, false]) {
    for (const text of isDerived ? withBase(source) : [source]) {
      for (const isMethod of isDerived ? [false] : [false, true]) {
        const works = (each: string) =>
          compiles(`(function () { ${isStrict ? "'use strict';" : ''} ${expressionOf({ text: each, isMethod })} })`);
        const pieces = text.split(IMPORT_WORD);
        if (works(pieces.join(IMPORT))) return { text: withoutImports(pieces, works), isMethod, isStrict };
      }
    }
  }
  return undefined;
}

/**
 * The class with its `extends` expression replaced. That expression may contain braces, so each `{` is tried as the
 * start of the body.
 */
function* withBase(text: string): Iterable<string> {
  const head = CLASS_HEAD.exec(text)?.[0] ?? text;
  for (let at = text.indexOf('{', head.length); at >= 0; at = text.indexOf('{', at + 1)) {
    const blank = text.slice(head.length, at).replace(/[^\r\n]/g, ' ');
    const named = blank.replace(/(?<=\s) /, BASE);
    yield head + (named === blank ? ` ${BASE}${blank}` : named) + text.slice(at);
  }
}

/**
 * Replaces the keyword in `import()` and `import.meta`, but not the word in a string, a comment or a property name. V8
 * tells them apart: only the latter still compile when the word is replaced by the reserved word `enum`.
 */
function withoutImports(pieces: string[], works: (text: string) => boolean): string {
  const spell = (wordAt: (index: number) => string) =>
    pieces.reduce((text, piece, index) => text + wordAt(index) + piece);
  const keywords = new Set<number>();
  const search = (first: number, end: number) => {
    if (first === end || works(spell((index) => (index >= first && index < end ? 'enum' : IMPORT)))) return;
    if (end - first === 1) return void keywords.add(first);
    search(first, (first + end) >> 1);
    search((first + end) >> 1, end);
  };
  search(1, pieces.length);
  return spell((index) => (keywords.has(index) ? IMPORT : 'import'));
}

/** Adds a last static block to a class. */
export function withStaticBlock(text: string, statements: string): string {
  return `${text.slice(0, -1)};static { ${statements} } }`;
}

/**
 * Whether the text is an arrow function that uses the outer `this`. Only such a `this` fails to compile as
 * `new.target`.
 */
export function capturesThis(text: string): boolean {
  if (text.search(THIS) < 0 || /^(async\s+)?function\b(?!\$)/.test(text) || isClassText(text)) return false;
  // A compiler hands `this` to its helper for async functions, whether the function uses it or not.
  const plain = text
    .split(IMPORT_WORD)
    .join(IMPORT)
    .replace(/\b(__awaiter|__async)\(this\b/g, '$1(null');
  return compiles(`(${plain})`) && !compiles(`(${plain.replace(THIS, 'new.target')})`);
}

/** Whether a function may need the object that it is called on. */
export function mayUseReceiver(method: object): boolean {
  const text = sourceOf(method);
  return isNative(text) ? !String(Reflect.get(method, 'name')).startsWith('bound ') : /\b(this|super)\b/.test(text);
}
