import { protocolError } from '../../base/errors.js';
import { bytesOfRecord, bytesOfShape } from '../memory/budget.js';
import { COMPILE_AFTER, COMPILED_BYTES_PER_KEY, compile } from './compile.js';
import { defineField } from './nodes.js';

/** Gives an object's values in turn. */
export interface Values {
  /** The message's objects, if any appears twice. Each is added before its fields, which may refer back to it. */
  readonly seen: unknown[] | undefined;
  next(): unknown;
}

/** The table starts afresh when its builders take about this much memory. */
const MAX_TABLE_BYTES = 4 * 1024 * 1024;
const BUILDER_BYTES = 256;
/** More than a shape's longest keys take as JSON. */
const MAX_DEFINITION_BYTES = 128 * 1024;

/** Makes the objects of one shape. */
export class Builder {
  build: (values: Values) => object = this.#loop;
  #uses = 0;

  constructor(
    readonly keys: readonly string[],
    readonly bare: boolean,
    readonly definition: Int32Array,
    private readonly table: Builders,
  ) {}

  #loop(values: Values): object {
    if (++this.#uses === COMPILE_AFTER) this.build = this.table.mayCompile ? this.#compiled() : this.#cloning();
    return fill(this.bare ? Object.create(null) : {}, this.keys, values);
  }

  /** Copies a blank object that has all the keys. That is quicker than adding them, and no key can meet a setter. */
  #cloning(): Builder['build'] {
    const { keys, bare } = this;
    if (bare) return this.build;
    const blank = Object.fromEntries(keys.map((key) => [key, null]));
    this.table.bytes += bytesOfShape(keys.length) + bytesOfRecord(keys.length, false);
    return (values) => {
      const object: Record<string, unknown> = { ...blank };
      values.seen?.push(object);
      for (let index = 0; index < keys.length; index++) object[keys[index] as string] = values.next();
      return object;
    };
  }

  #compiled(): Builder['build'] {
    const names = this.keys.map((key) => `[${JSON.stringify(key)}]`);
    // In an object literal, `__proto__` sets the prototype unless it is written as a computed key.
    const fields = names.map((name) => (name === '["__proto__"]' ? name : name.slice(1, -1)));
    const literal = (value: string) =>
      `{ ${this.bare ? '__proto__: null,' : ''} ${fields.map((field) => `${field}: ${value}`)} }`;
    const body = `if (values.seen === undefined) return ${literal('values.next()')};
      const object = ${literal('undefined')};
      values.seen.push(object);
      ${names.map((name) => `object${name} = values.next();`).join('')}
      return object;`;
    this.table.bytes += COMPILED_BYTES_PER_KEY * (names.length + 4) + body.length;
    return compile<Builder['build']>('values', body) ?? this.build;
  }
}

export function fill(object: Record<string, unknown>, keys: readonly string[], values: Values): object {
  values.seen?.push(object);
  for (const key of keys) {
    // Plain assignment could call an inherited setter, or fail because the prototype is frozen.
    if (key in object) defineField(object, key, values.next());
    else object[key] = values.next();
  }
  return object;
}

/** Every tape defines its own shapes, so this table of their builders is only a cache. */
export class Builders {
  bytes = 0;
  readonly #byHash = new Map<number, Builder>();

  constructor(readonly mayCompile: boolean) {}

  /** The builder for the shape that is defined at offset `at`. */
  at(bytes: Buffer, view: DataView, at: number): Builder {
    const hash = view.getInt32(at, true);
    const known = this.#byHash.get(hash);
    if (known && isAt(known.definition, view, at)) return known;
    const size = view.getUint32(at + 4, true);
    const [bare, ...keys] =
      size > MAX_DEFINITION_BYTES ? [] : JSON.parse(bytes.toString('utf8', at + 8, at + 8 + size));
    if (typeof bare !== 'boolean' || !keys.every((key: unknown) => typeof key === 'string'))
      throw protocolError('a malformed shape');
    const definition = new Int32Array(2 + size / 4).map((_, index) => view.getInt32(at + 4 * index, true));
    if (this.bytes > MAX_TABLE_BYTES) {
      this.#byHash.clear();
      this.bytes = 0;
    }
    this.bytes += BUILDER_BYTES + 3 * size + 32 * keys.length;
    const builder = new Builder(keys, bare, definition, this);
    this.#byHash.set(hash, builder);
    return builder;
  }
}

export const familyBuilders: Builders = new Builders(true);
/** A stranger's keys never become code. */
export const strangersBuilders: Builders = new Builders(false);

function isAt(words: Int32Array, view: DataView, at: number): boolean {
  for (let index = 1; index < words.length; index++) {
    if (view.getInt32(at + 4 * index, true) !== words[index]) return false;
  }
  return true;
}
