// V8 features that need a flag. Each flag is on for one synchronous step, in which no other code runs.

import { runInNewContext, runInThisContext } from 'node:vm';
import { V8_MAJOR } from '../runtime.js';
import { closureOf, hasInspector, scopeWith } from './inspector.js';

/** The script's id and text, and where in that text the inspector would locate the function. */
export type Origin = [script: number, text: string, offset: number];

/** Only `%FunctionGetScriptId` is safe on a native function, a bound function or a Proxy. It returns -1 for them. */
const READER = `(function (original) {
  const script = %FunctionGetScriptId(original);
  return script > 0 ? [script, %FunctionGetScriptSource(original), %FunctionGetScriptSourcePosition(original)] : undefined;
})`;

type Reader = (original: object) => Origin | undefined;

let reader: Reader | undefined;

function withFlag<Result>(flag: string, task: () => Result): Result {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString(`--${flag}`);
  try {
    return task();
  } finally {
    setFlagsFromString(`--no-${flag}`);
  }
}

function compileReader(): Reader {
  const compile = (): Reader => runInThisContext(READER);
  try {
    if (!hasInspector()) return () => undefined;
    const isOn = /--allow[-_]natives[-_]syntax/.test(process.execArgv.join());
    return isOn ? compile() : withFlag('allow-natives-syntax', compile);
  } catch {
    return () => undefined;
  }
}

/** Undefined for a function with no source text, or if V8 does not expose it. A call takes nanoseconds. */
export function originOf(original: object): Origin | undefined {
  try {
    return (reader ??= compileReader())(original);
  } catch {
    // V8 drops the bytecode of a function that is seldom called, and cannot recompile the reader without the flag.
    reader = compileReader();
    return reader(original);
  }
}

/** For a variable that reads as undefined: whether that is because its declaration has yet to run. */
export function isUninitialized(original: object, name: string): boolean {
  // Later versions need no flag: reading such a variable throws at once.
  if (V8_MAJOR !== 11) return false;
  const closure = withFlag('experimental-value-unavailable', () => closureOf(original));
  try {
    void scopeWith(closure?.scopes ?? [], name)?.variables[name];
    return false;
  } catch {
    return true;
  }
}

let gc: (() => void) | undefined;

export function collectGarbage(): void {
  gc ??= globalThis.gc ?? withFlag('expose-gc', () => runInNewContext('gc'));
  gc?.();
}
