// Most functions have no free variables. V8 can tell us that, so no parser is loaded for them.
import { Script } from 'node:vm';
import { closureOf } from '../../platform/node/inspector.js';
import { type Code, expressionOf } from '../types.js';

const MAX_TEXTS = 1024;
const WORD = /(?<![\p{ID_Continue}$#])[\p{ID_Start}$_][\p{ID_Continue}$]*/gu;
const UNDECLARABLE = new Set(
  `arguments await break case catch class const continue debugger default delete do else enum eval export extends false
  finally for function if import in instanceof let new null return super switch this throw true try typeof undefined var
  void while with yield`.split(/\s+/),
);

/** A variable that is always referenced, so that V8 always creates a closure. */
const ANCHOR = '__forklineAnchor';

const known = new Map<string, string[]>();

export function wordsOf(text: string): string[] {
  return [...new Set(text.match(WORD))];
}

/**
 * The free variables of a function. The text is compiled inside a scope that declares every word in it, and V8 keeps
 * only the variables that are really used in the closure.
 */
export function freeNamesOf(code: Code): string[] {
  const text = expressionOf(code);
  let names = known.get(text);
  if (names) return names;
  const words = wordsOf(text).filter((word) => !UNDECLARABLE.has(word) && word !== ANCHOR);
  const around = `(function () { let ${[ANCHOR, ...words]}; return () => [${ANCHOR}, ${text}]; })()`;
  const [scope] = closureOf(new Script(around).runInThisContext())?.scopes ?? [];
  const kept = new Set(Object.getOwnPropertyNames(scope?.variables ?? {}));
  names = [...words, 'arguments'].filter((word) => kept.has(word));
  if (known.size === MAX_TEXTS) known.clear();
  known.set(text, names);
  return names;
}
