// A variable that could not be sent is missing in the child. These functions explain that, instead of "x is not
// defined".
import { ForklineError } from '../../base/errors.js';
import type { CodePart, SourceText } from '../types.js';

/** Other ReferenceErrors, such as for a misspelt name, are left unchanged: the parent would throw them too. */
export function explainUnsent(thrown: unknown, { parts }: SourceText): unknown {
  const name = missingName(thrown);
  if (!name) return thrown;
  const origin = /^\s+at .*/m.exec(String((thrown as Error).stack))?.[0] ?? '';
  const isOrigin = ({ unsent, text, at }: CodePart) =>
    unsent === true ? text.includes(name) && (origin === '' || origin.includes(at[0])) : unsent?.includes(name);
  const part = parts.filter((each) => each.kind === 'code').find(isOrigin);
  return part ? unsentError(name, part.text, thrown) : thrown;
}

export function missingName(thrown: unknown): string | undefined {
  return thrown instanceof ReferenceError ? /^(\S+) is not defined$/.exec(thrown.message)?.[1] : undefined;
}

export function unsentError(name: string, code: string, cause?: unknown): ForklineError {
  // A compiler turns the imported `join` into `import_path.join` or `path_1.join`.
  const isImport = /^(import_|__vi\w*_import_)|_\d+$/.test(name);
  const member = isImport && code.split(`${name}.`)[1]?.match(/^[\w$]+/)?.[0];
  const advice = 'Pass it in "args", import it inside the function, or use the module form, spawn(new URL(...)).';
  const shown = member ? `"${member}" (compiled to ${name}.${member})` : `"${name}"`;
  const message = `The code sent to the child uses ${shown}, a variable from outside it, which cannot travel. ${advice}`;
  return new ForklineError('ERR_UNSENDABLE', message, { cause });
}

/**
 * A placeholder that throws on use. It replaces an arrow function's `this`, or the `exports` of compiled CommonJS code.
 */
export function absent(prefix: string): object {
  const refuse = (_target: object, key: string | symbol): never => {
    throw unsentError(prefix + String(key), '');
  };
  return new Proxy(Object.create(null), { get: refuse, set: refuse });
}
