// `syncProxy.items.push(x)` changes a copy of `items`. This file applies such a change to the original too.
import { ForklineError } from '../../base/errors.js';
import { defineField } from '../../wire/values/nodes.js';
import { bytesOf, type Change, containerKind, type Path } from './changes.js';
import { watchBytes } from './written-bytes.js';

type Fields = Record<string, unknown>;
/** Returns a part's current path, or undefined once the part has been removed. */
type Place = () => Path | undefined;
/** Applies changes, with paths relative to `path`, to the original part. Throws if it no longer equals `before`. */
export type Report = (path: Path, before: object, changes: Change[]) => void;

const ARRAY_CHANGES = new Set('push pop shift unshift splice sort reverse fill copyWithin'.split(' '));
const ARRAY_SEARCHES = new Set(['indexOf', 'lastIndexOf', 'includes']);
const COLLECTION_CHANGES = ['set', 'add', 'delete', 'clear'];

/** For each tracking proxy: the part of the copy that it wraps, and the read that produced the copy. */
const parts = new WeakMap<object, { part: object; reading: WriteThrough }>();

export function staleError(): ForklineError {
  const message =
    'This data was read from a sync proxy, and the object has changed it since. Read the field again, or do the work in evaluate().';
  return new ForklineError('ERR_RELEASED', message);
}

/** One read of a field. `value` is the copy, wrapped so that it reports each change before making it. */
export class WriteThrough {
  readonly #wrapped = new WeakMap<object, object>();

  constructor(
    readonly copy: unknown,
    readonly report: Report,
  ) {}

  get value(): unknown {
    return this.#wrap(this.copy, () => []);
  }

  #wrap(value: unknown, place: Place): unknown {
    const kind = parts.has(value as object) ? undefined : containerKind(value);
    const bytes = !kind && typeof value === 'object' && bytesOf(value);
    if (bytes) watchBytes(value as object, bytes, (before, now) => this.#tell(before, place, [[[], 'bytes', '', now]]));
    if (!kind) return value;
    const part = value as Fields;
    if (!this.#wrapped.has(part))
      this.#wrapped.set(part, kind === 'fields' ? this.#watchFields(part, place) : this.#watchMethods(part, place));
    return this.#wrapped.get(part);
  }

  #tell(part: object, place: Place, changes: Change[]): void {
    const path = place();
    if (path && changes.length > 0) this.report(path, part, changes);
  }

  #watchFields(part: Fields, place: Place): object {
    const placeOf = (value: unknown, firstKey: string) => (): Path | undefined => {
      const key = part[firstKey] === value ? firstKey : Object.keys(part).find((other) => part[other] === value);
      const path = place();
      return path && key !== undefined ? [...path, key] : undefined;
    };
    const proxy: object = new Proxy(part, {
      get: (_part, key) => {
        const value: unknown = Reflect.get(part, key);
        if (typeof key !== 'string') return value;
        // A proxy invariant forbids wrapping the values of a frozen object.
        if (Object.getOwnPropertyDescriptor(part, key)?.writable) return this.#wrap(value, placeOf(value, key));
        if (!Array.isArray(part) || typeof value !== 'function') return value;
        if (ARRAY_CHANGES.has(key)) return (...args: unknown[]) => this.#changeArray(part, place, value, args, proxy);
        return ARRAY_SEARCHES.has(key)
          ? (...args: unknown[]) =>
              Reflect.apply(
                value,
                part,
                args.map((arg) => this.#own(arg)),
              )
          : value;
      },
      set: (_part, key, value) => {
        const plain = plainOf(value);
        if (typeof key === 'string') this.#tell(part, place, [[[], 'set', key, plain]]);
        return Reflect.set(part, key, plain);
      },
      deleteProperty: (_part, key) => {
        if (typeof key === 'string') this.#tell(part, place, [[[], 'delete', key]]);
        return Reflect.deleteProperty(part, key);
      },
    });
    parts.set(proxy, { part, reading: this });
    return proxy;
  }

  /** Throws for a part from another read of this field: a search would miss it, though its original may be there. */
  #own(value: unknown): unknown {
    const known = parts.get(value as object);
    if (known && known.reading !== this && known.reading.report === this.report) throw staleError();
    return plainOf(value);
  }

  /** Sends the whole change in one message. Items that only move keep their identity in the original array. */
  #changeArray(part: unknown[], place: Place, method: CallableFunction, args: unknown[], proxy: object): unknown {
    const changed = part.slice();
    const result: unknown = Reflect.apply(method, changed, args.map(plainOf));
    const indexes = new Map(Array.from(part, (item, index) => [item, index]));
    const changes = changed.flatMap((item, index): Change[] => {
      if (index in part && Object.is(item, part[index])) return [];
      const from = Object(item) === item ? indexes.get(item) : undefined;
      return [from === undefined ? [[], 'set', `${index}`, item] : [[], 'move', `${index}`, [`${from}`]]];
    });
    if (changed.length !== part.length) changes.push([[], 'set', 'length', changed.length]);
    this.#tell(part, place, changes);
    Object.assign(part, changed).length = changed.length;
    return result === changed ? proxy : result;
  }

  /** A `Proxy` of a `Map` or a `Set` fails the built-in type checks, so the copy's methods are overridden instead. */
  #watchMethods(part: Fields, place: Place): object {
    for (const name of COLLECTION_CHANGES) {
      const method = part[name];
      if (typeof method !== 'function') continue;
      const change = (...args: unknown[]) => {
        this.#tell(part, place, [[[], 'call', name, args]]);
        return Reflect.apply(method, part, args);
      };
      defineField(part, name, change, false);
    }
    return part;
  }
}

function plainOf(value: unknown): unknown {
  return parts.get(value as object)?.part ?? value;
}
