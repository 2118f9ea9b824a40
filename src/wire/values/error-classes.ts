import { ForklineError } from '../../base/errors.js';
import { type SharedFields, shared } from '../../base/shared-state.js';

const standard = { Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError, AggregateError };
const names = new Set([...Object.keys(standard), 'ForklineError', 'DOMException']);

/** Hooks that identify an unregistered error class between a child and its parent. A higher layer sets them. */
export const familyClasses: SharedFields['familyClasses'] = shared('familyClasses', () => ({}));

/** Matches a stack frame in forkline's own code, which tells the user nothing, with the frames that enter its async context. */
const OWN_FRAME =
  /\n\s+at (?:.*[/\\]forkline-parts\.cjs|.*\bforkline:import):\d+:\d+\)?(?=\n|$)(?:\n\s+at Async(?:Resource|LocalStorage)\.\w+ \(node:.*)*/g;

export function withoutOwnFrames(stack: unknown): unknown {
  return typeof stack === 'string' ? stack.replace(OWN_FRAME, '') : stack;
}

/** The nearest class in an error's chain that every process has. Goes by name, so that any realm's errors count. */
export function baseClassOf(error: object): string {
  for (let link = Object.getPrototypeOf(error); link !== null; link = Object.getPrototypeOf(link)) {
    const name = Object.hasOwn(link, 'constructor') ? link.constructor?.name : undefined;
    if (names.has(name)) return name;
  }
  return 'Error';
}

/** A real error of that class, with no own fields. A `DOMException` takes its name and message only when it is made. */
export function blankError(baseClass: string, name: unknown, message: unknown): Error {
  const error = baseClass === 'DOMException' ? new DOMException(textOf(message), textOf(name)) : new Error();
  delete error.stack;
  if (baseClass === 'ForklineError') return Object.setPrototypeOf(error, ForklineError.prototype);
  if (!Object.hasOwn(standard, baseClass)) return error;
  return Object.setPrototypeOf(error, standard[baseClass as keyof typeof standard].prototype);
}

/** Never converts an object: a few bytes on the wire can describe an array whose string takes gigabytes. */
function textOf(value: unknown): string {
  return typeof value === 'object' ? '' : String(value);
}

const MAX_SENT_CLASSES = 256;
const sentPrototypes = new Map<string, object>();

/** Remembers a sent error's class, so that `instanceof` through a sync proxy works on the error's copy. */
export function noteSentError(error: Error): void {
  if (sentPrototypes.size === MAX_SENT_CLASSES) sentPrototypes.clear();
  sentPrototypes.set(keyOf(error), Object.getPrototypeOf(error));
}

export function sentErrorPrototype(copy: Error): object | undefined {
  return sentPrototypes.get(keyOf(copy));
}

/** Uses name and message: several classes can share a name, and the copy's stack gains the caller's frames. */
function keyOf(error: Error): string {
  try {
    return `${error.name} ${error.message}`.slice(0, 1000);
  } catch {
    return '';
  }
}
