// A few facts about a function show only in its source text. V8's parser tells code from strings and comments, so the
// answers do not depend on what those contain.
import { Script } from 'node:vm';

const MAX_TEXTS = 1024;
const THIS = /(?<![\w$#.])this(?![\w$])|(?<=\.\.\.)this(?![\w$])/g;

const usersOfThis = new Map<string, boolean>();

export function textOf(original: object): string {
  return Function.prototype.toString.call(original);
}

export function compiles(code: string): boolean {
  try {
    new Script(code);
    return true;
  } catch {
    return false;
  }
}

/** Whether a `/g` pattern matches outside strings and comments. If the text does not compile, any match counts. */
export function isInCode(pattern: RegExp, text: string): boolean {
  if (text.search(pattern) < 0) return false;
  // Puts `@` before each match. That is a syntax error anywhere but in a string, a comment or a regular expression.
  const marked = text.replace(pattern, '@$&').replace(/\bimport\b/g, 'IMPORT');
  return !compiles(`(${marked}\n)`) && !compiles(`({${marked}\n})`);
}

/** Whether a function uses the `this` that a method call gives it. Always false for an arrow function or a class. */
export function usesThis(method: object): boolean {
  const text = textOf(method);
  let verdict = usersOfThis.get(text);
  if (verdict !== undefined) return verdict;
  const isArrow = () => !/^(async\s+)?function\b/.test(text) && compiles(`(${text}\n)`);
  verdict = isInCode(THIS, text) && !isArrow();
  if (usersOfThis.size === MAX_TEXTS) usersOfThis.clear();
  usersOfThis.set(text, verdict);
  return verdict;
}
