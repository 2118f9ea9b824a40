// In a child: the functions that its parent has sent for `evaluate`.
import { absent, compile, explainCapture } from './compile.js';
import type { SourceText } from './types.js';

const MAX_FUNCTIONS = 1024;

type Evaluated = (object: unknown, args: unknown[]) => unknown;

const compiled = new Map<string, Evaluated>();

/** `code` is the JSON of a `SourceText`. Each is compiled once. */
export function compileEvaluated(code: string): Evaluated {
  let evaluated = compiled.get(code);
  if (evaluated) return evaluated;
  const source: SourceText = JSON.parse(code);
  const task = compile(source).factory?.call(absent('this.')) as (...args: unknown[]) => unknown;
  evaluated = (object, args) => {
    try {
      return task(object, ...args);
    } catch (thrown) {
      throw explainCapture(thrown, source);
    }
  };
  if (compiled.size === MAX_FUNCTIONS) compiled.clear();
  compiled.set(code, evaluated);
  return evaluated;
}
