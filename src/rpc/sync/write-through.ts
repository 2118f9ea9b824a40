// `view.items.push(x)` reads a copy of `items`. This makes such a change reach the original too.
import { defineField } from '../../wire/nodes.js';
import { type Change, containerKind, type Path } from './changes.js';

type Fields = Record<string, unknown>;
/** Where a part is now. Undefined once it has been taken out. */
type Place = () => Path | undefined;

const copies = new WeakMap<object, object>();

/** Gives the copy in a form that reports each change before it is made. */
export function writeThrough(copy: unknown, report: (change: Change) => void): unknown {
  const wrapped = new WeakMap<object, object>();

  const wrap = (value: unknown, place: Place): unknown => {
    const kind = copies.has(value as object) ? undefined : containerKind(value);
    if (!kind) return value;
    const part = value as Fields;
    if (!wrapped.has(part)) wrapped.set(part, kind === 'fields' ? watchFields(part, place) : watchMethods(part, place));
    return wrapped.get(part);
  };

  const tell = (place: Place, ...change: [verb: string, key: string | symbol, operand?: unknown]): void => {
    const path = typeof change[1] === 'string' ? place() : undefined;
    if (path) report([path, ...change] as Change);
  };

  const watchFields = (part: Fields, place: Place): object => {
    const placeOf = (value: unknown, firstKey: string) => (): Path | undefined => {
      const key = part[firstKey] === value ? firstKey : Object.keys(part).find((other) => part[other] === value);
      const path = place();
      return path && key !== undefined ? [...path, key] : undefined;
    };
    const proxy = new Proxy(part, {
      get(_part, key) {
        const value: unknown = Reflect.get(part, key);
        // A frozen object must give its own values.
        const isOwn = typeof key === 'string' && Object.getOwnPropertyDescriptor(part, key)?.writable;
        return isOwn ? wrap(value, placeOf(value, key)) : value;
      },
      set(_part, key, value) {
        const plain = copies.get(value) ?? value;
        tell(place, 'set', key, plain);
        return Reflect.set(part, key, plain);
      },
      deleteProperty(_part, key) {
        tell(place, 'delete', key);
        return Reflect.deleteProperty(part, key);
      },
    });
    copies.set(proxy, part);
    return proxy;
  };

  /** A `Proxy` of a `Map` is no `Map`, so the copy gets methods of its own. */
  const watchMethods = (part: Fields, place: Place): object => {
    for (const name of ['set', 'add', 'delete', 'clear']) {
      const method = part[name];
      if (typeof method !== 'function') continue;
      const change = (...args: unknown[]) => {
        tell(place, 'call', name, args);
        return Reflect.apply(method, part, args);
      };
      defineField(part, name, change, false);
    }
    return part;
  };

  return wrap(copy, () => []);
}
