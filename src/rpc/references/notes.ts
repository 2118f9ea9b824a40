// Between a parent and its child, each link carries a note: facts about the object that would otherwise take a call.
import { Readable } from 'node:stream';
import { ForklineError } from '../../base/errors.js';
import { classNameOf, isObjectPrototype } from '../../wire/values/kinds.js';
import { defineField } from '../../wire/values/nodes.js';

const MAX_NAMES = 400;
const NAME = /^[A-Za-z$_][\w$]{0,31}$/;
/** Generic code for functions and streams probes for these names, and must not find them on a remote one. */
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

/** The names of a stream's methods, apart from the standard ones of a `Readable`, an iterator or a generator. */
export function methodsNote(stream: object): string {
  const prototype: object | null = Object.getPrototypeOf(stream);
  const isMethod = (link: object, name: string) =>
    !name.startsWith('_') && typeof Object.getOwnPropertyDescriptor(link, name)?.value === 'function';
  // V8's built-in generator and iterator prototypes are recognized by their `Symbol.toStringTag`.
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

/** For each method that stayed with the original stream, adds one that throws an error saying where to call it. */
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

/** The parts of a call that a sync callback can use. Sending more would copy the whole array for each `filter` item. */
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
