// Converts values to and from JSON without silently changing any of them.
import { types } from 'node:util';
import { stubOf } from '../rpc/proxy.js';
import { UsageError } from './command.js';

const STRING_OR_NUMBER = /"(?:\\.|[^"\\])*"|-?\d[\d.eE+-]*/g;

/** Parses an argument as JSON, or else takes it as a string. Malformed JSON is refused, as it is probably a typo. */
export function fromWord(word: string, position: number): unknown {
  const refuse = (why: string) =>
    new UsageError(`Argument ${position} ${why}. To pass text, write it as a JSON string, as in '"text"'.`);
  let value: unknown;
  try {
    value = JSON.parse(word);
  } catch {
    if (/^\s*["[{]/.test(word)) throw refuse('starts like JSON but is not valid JSON');
    return word;
  }
  const rounded = word.match(STRING_OR_NUMBER)?.find((token) => !token.startsWith('"') && isTooLarge(token));
  if (rounded) throw refuse(`holds ${rounded}, which a JavaScript number cannot hold exactly`);
  return value;
}

function isTooLarge(digits: string): boolean {
  const number = Number(digits);
  return !Number.isFinite(number) || (/^-?\d+$/.test(digits) && BigInt(number) !== BigInt(digits));
}

/** One line of JSON. What JSON cannot hold is written as `{ "$type": name, "value": ... }`. */
export function toLine(value: unknown): string {
  return JSON.stringify(lower(value, []));
}

export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

const tagged = ($type: string, value?: unknown) => ({ $type, value });

function lower(value: unknown, above: unknown[]): unknown {
  if (value === undefined) return tagged('undefined');
  if (typeof value === 'bigint') return tagged('BigInt', String(value));
  if (Object.is(value, -0)) return tagged('Number', '-0');
  if (typeof value === 'number' && !Number.isFinite(value)) return tagged('Number', String(value));
  if (Object(value) !== value) return value;
  if (stubOf(value)) return tagged('Reference');
  if (above.includes(value)) return tagged('Circular', above.length - above.indexOf(value));
  const path = [...above, value];
  return lowerObject(value as object, (part) => lower(part, path));
}

function lowerObject(object: object, inner: (part: unknown) => unknown): unknown {
  const fields = (keys: string[]) => Object.fromEntries(keys.map((key) => [key, inner(Reflect.get(object, key))]));
  const name = Object.prototype.toString.call(object).slice(8, -1);
  if (isStream(object)) return tagged('Stream');
  if (object instanceof AbortSignal) return tagged('AbortSignal');
  if (Buffer.isBuffer(object)) return tagged('Buffer', object.toString('base64'));
  if (types.isTypedArray(object)) return tagged(name, [...object].map(inner));
  if (types.isArrayBuffer(object)) return tagged(name, Buffer.from(object).toString('base64'));
  if (types.isDataView(object)) {
    return tagged(name, Buffer.from(object.buffer, object.byteOffset, object.byteLength).toString('base64'));
  }
  if (types.isMap(object))
    return tagged(
      name,
      Array.from(object, (entry) => entry.map(inner)),
    );
  if (types.isSet(object)) return tagged(name, Array.from(object, inner));
  if (types.isDate(object)) return tagged(name, object.toJSON());
  if (types.isRegExp(object) || object instanceof URL) return tagged(name, String(object));
  if (types.isBoxedPrimitive(object)) return inner(object.valueOf());
  if (object instanceof Error) {
    const own = Object.getOwnPropertyNames(object).filter((key) => key !== 'stack');
    return tagged('Error', fields(['name', 'message', ...own]));
  }
  const keys = Object.keys(object);
  if (Array.isArray(object)) {
    const isDense = keys.length === object.length && keys.every((key, index) => key === String(index));
    return isDense ? object.map(inner) : tagged('Array', fields([...keys, 'length']));
  }
  return keys.includes('$type') ? tagged('Object', fields(keys)) : fields(keys);
}
