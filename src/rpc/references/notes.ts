// Between a parent and its child a link has a note: what the holder cannot ask the object without a call.
import { Readable } from 'node:stream';
import { ForklineError } from '../../base/errors.js';
import { classNameOf, isObjectPrototype } from '../../wire/values/kinds.js';
import { defineField } from '../../wire/values/nodes.js';

const MAX_NAMES = 400;
const NAME = /^[A-Za-z$_][\w$]{0,31}$/;
/** Code that handles any function or any stream looks for these, and must not find them. */
const PROBED = new Set(
  'length name prototype arguments caller constructor then toJSON close open abort setHeader'.split(' '),
);
const SIMPLE_PARAMETERS = /^(?:async\s*)?(?:([\w$]+)\s*=>|(?:function\s*)?[\w$]*\s*\(([\w$\s,{}[\]:]*)\))/;

const methodsByPrototype = new WeakMap<object, string>();

export function classNote(value: object): string {
  const name = classNameOf(value);
  return NAME.test(name) ? name : '';
}

/** The names of a function's properties. */
export function propertiesNote(value: object): string {
  return namesIn(
    value,
    (link) => (Object.hasOwn(link, 'apply') && link !== value) || isObjectPrototype(link),
    () => true,
  );
}

/** The names of the methods that a stream has beside those of its kind. */
export function methodsNote(stream: object): string {
  const prototype: object | null = Object.getPrototypeOf(stream);
  const isMethod = (link: object, name: string) =>
    !name.startsWith('_') && typeof Object.getOwnPropertyDescriptor(link, name)?.value === 'function';
  // The prototypes of generators and iterators are the engine's own, and have a tag or no class.
  const isKindsOwn = (link: object) =>
    link === Readable.prototype ||
    isObjectPrototype(link) ||
    /^(Async)?(Iterator|Generator)$/.test(String(Object.getOwnPropertyDescriptor(link, Symbol.toStringTag)?.value)) ||
    Object.getOwnPropertyDescriptor(link, Symbol.toStringTag)?.get !== undefined;
  if (prototype === null || isObjectPrototype(prototype)) return namesIn(stream, isKindsOwn, isMethod);
  if (!methodsByPrototype.has(prototype)) methodsByPrototype.set(prototype, namesIn(prototype, isKindsOwn, isMethod));
  return methodsByPrototype.get(prototype) as string;
}

function namesIn(
  value: object,
  isEnd: (link: object) => boolean,
  counts: (link: object, name: string) => boolean,
): string {
  const names = new Set<string>();
  for (let link: object | null = value; link && !isEnd(link); link = Object.getPrototypeOf(link)) {
    for (const name of Object.getOwnPropertyNames(link)) {
      if (!PROBED.has(name) && NAME.test(name) && names.size < MAX_NAMES && counts(link, name)) names.add(name);
    }
  }
  return [...names].join(' ');
}

/** Makes each method that a stream has left behind say where it can be called. */
export function explainMethods(stream: object, note: string): void {
  for (const name of note.split(' ')) {
    if (name === '' || name in stream) continue;
    const message = `"${name}" stayed with the stream in its own process, and only its items travel. Call it inside evaluate(), or through sync(proxy).`;
    const refuse = () => {
      throw new ForklineError('ERR_NO_SUCH_MEMBER', message, { method: name });
    };
    defineField(stream, name, refuse, false);
  }
}

/** What a sync callback can see of a call. Sending more would copy a whole array for each item of its `filter`. */
export interface Reach {
  parameters: number;
  usesThis: boolean;
}

export function reachNote(callback: object): string {
  const text = Function.prototype.toString.call(callback);
  const isOpaque = /\barguments\b|\beval\b|\[native code\]/.test(text);
  const parameters =
    !isOpaque && SIMPLE_PARAMETERS.test(text) && !/^class\b/.test(text) ? (callback as () => void).length : '';
  return `${parameters},${isOpaque || /\b(this|super)\b/.test(text) ? 'this' : ''}`;
}

export function reachOf(note: string): Reach {
  const [parameters, self = 'this'] = note.split(',');
  return { parameters: parameters ? Number(parameters) : Infinity, usesThis: self === 'this' };
}
