// A few facts about a function show only in its text. V8 tells the code there from strings and comments, so these do not
// depend on how it is spelt.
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

/** Whether a global pattern matches a function's code. Where the text does not compile on its own, any match counts. */
export function isInCode(pattern: RegExp, text: string): boolean {
  if (text.search(pattern) < 0) return false;
  // Only a string, a comment or a regular expression can hold this character.
  const marked = text.replace(pattern, '@$&').replace(/\bimport\b/g, 'IMPORT');
  return !compiles(`(${marked}\n)`) && !compiles(`({${marked}\n})`);
}

/** Whether a function that is called as a method can see its object. An arrow function and a class cannot. */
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
