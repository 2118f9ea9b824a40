// Only a stream's items are sent. This file makes reading one of its other fields warn, not silently give `undefined`.
import { Readable } from 'node:stream';
import { warnOnce } from '../../base/warnings.js';
import { isObjectPrototype } from '../../wire/values/kinds.js';

/** The head of an HTTP message never changes after it arrives, so these fields are copied. */
const HEAD = ['method', 'url', 'headers', 'rawHeaders', 'httpVersion', 'statusCode', 'statusMessage'];
const PUBLIC_NAME = /^[A-Za-z][\w$]{0,31}$/;
/** Node's own code looks for these on any stream. */
const PROBED = /^(req|domain|then|aborted|allowHalfOpen|connecting|pending|writable\w*)$/;
const MAX_NAMES = 100;

type Fields = [copied: Record<string, unknown>, left: string[]];

/** Empty for a stream that has no fields of its own. */
export function fieldsNote(stream: object): string {
  const names = new Set(Object.keys(stream));
  for (let link = Object.getPrototypeOf(stream); isOwnClass(link); link = Object.getPrototypeOf(link)) {
    for (const [name, { get }] of Object.entries(Object.getOwnPropertyDescriptors(link))) if (get) names.add(name);
  }
  const left = [...names].filter((name) => PUBLIC_NAME.test(name) && !PROBED.test(name)).slice(0, MAX_NAMES);
  const head = isHttpMessage(stream) ? HEAD.map((name) => [name, Reflect.get(stream, name)]) : [];
  return left.length > 0 ? JSON.stringify([Object.fromEntries(head), left] satisfies Fields) : '';
}

export function isHttpMessage(stream: object): boolean {
  return 'httpVersion' in stream && 'rawHeaders' in stream && 'socket' in stream;
}

function isOwnClass(prototype: object | null): prototype is object {
  return prototype !== null && prototype !== Readable.prototype && !isObjectPrototype(prototype);
}

/**
 * A client or a server gets no notes, so there any Node stream may be an HTTP message. The fields go on a prototype,
 * since libraries detect an HTTP message or a file stream by its own properties.
 */
export function addFields(stream: object, note: string | undefined): void {
  const [copied, left]: Fields = note
    ? JSON.parse(note)
    : [{}, note === undefined && stream instanceof Readable ? HEAD : []];
  const missing = left.filter((name) => !(name in stream) && !Object.hasOwn(copied, name));
  if (missing.length === 0) return;
  const fields = Object.assign(Object.create(Object.getPrototypeOf(stream)), copied);
  for (const name of missing) {
    Object.defineProperty(fields, name, {
      get: () =>
        warnOnce(
          `The field "${name}" of a stream was read in another process, where only its items are. Pass it as an argument of its own.`,
        ),
      set(value) {
        Object.defineProperty(this, name, { value, enumerable: true, writable: true, configurable: true });
      },
    });
  }
  Object.setPrototypeOf(stream, fields);
}
