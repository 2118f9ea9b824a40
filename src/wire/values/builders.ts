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

/** Makes the objects of one shape. */
export class Builder {
  build: (values: Values) => object = this.#loop;
  #uses = 0;

  constructor(
    private readonly keys: readonly string[],
    private readonly bare: boolean,
    readonly definition: Int32Array,
  ) {}

  #loop(values: Values): object {
    if (++this.#uses === COMPILE_AFTER) this.#compile();
    return fill(this.bare ? Object.create(null) : {}, this.keys, values);
  }

  #compile(): void {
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
    tableBytes += COMPILED_BYTES_PER_KEY * (names.length + 4) + body.length;
    this.build = compile<Builder['build']>('values', body) ?? this.build;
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

const table = new Map<number, Builder>();
let tableBytes = 0;

/** The builder for the shape defined at offset `at`. Every tape defines its own shapes, so `table` is only a cache. */
export function builderAt(bytes: Buffer, view: DataView, at: number): Builder {
  const hash = view.getInt32(at, true);
  const known = table.get(hash);
  if (known && isAt(known.definition, view, at)) return known;
  const size = view.getInt32(at + 4, true);
  const [bare, ...keys] = JSON.parse(bytes.toString('utf8', at + 8, at + 8 + size)) as [boolean, ...string[]];
  const definition = new Int32Array(2 + size / 4).map((_, index) => view.getInt32(at + 4 * index, true));
  if (tableBytes > MAX_TABLE_BYTES) {
    table.clear();
    tableBytes = 0;
  }
  tableBytes += BUILDER_BYTES + 3 * size + 32 * keys.length;
  const builder = new Builder(keys, bare, definition);
  table.set(hash, builder);
  return builder;
}

function isAt(words: Int32Array, view: DataView, at: number): boolean {
  for (let index = 1; index < words.length; index++) {
    if (view.getInt32(at + 4 * index, true) !== words[index]) return false;
  }
  return true;
}
