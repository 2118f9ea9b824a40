// Takes a value apart for a child: its data into a plain copy, and its functions, classes and modules into parts.
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { messageOf } from '../../base/errors.js';
import { wrapValue } from '../../wire/parcel.js';
import { builtInCodecOf } from '../../wire/values/built-in-classes.js';
import { hasNativeState, hasPrivateState, isEmitterHint } from '../../wire/values/hidden-state.js';
import { builtInKind, classNameOf, isBuiltInPrototype, kindOf } from '../../wire/values/kinds.js';
import { defineField, MAX_DEPTH } from '../../wire/values/nodes.js';
import { registry } from '../../wire/values/registry.js';
import { isHandle } from '../../wire/values/sharing.js';
import { wellKnownName } from '../inspect/built-ins.js';
import { setItems } from '../load/holders.js';
import { emptyData, type Key, type SourceData } from '../types.js';
import { capturesThis, sourceOf } from './function-text.js';
import type { Trail } from './trail.js';

const COLLECTIONS = new Set(['array', 'map', 'set']);
const OPENED = new Set([...COLLECTIONS, 'plain', 'data', 'behaviour', 'stream']);
/** The built-in classes whose instances keep all their state in fields and items. */
const OPEN_CLASSES = new Set<unknown>([Object, Array, Map, Set, EventEmitter]);
const CLOSING_METHODS = [
  'close',
  'destroy',
  'end',
  'dispose',
  'terminate',
  'finalize',
  'free',
  Symbol.dispose,
  Symbol.asyncDispose,
];
const CHILD = { limit: Infinity, readsTape: true, isFamily: true, handles: true };

/** What `DataCopy` delegates to the writer of the parts. */
export interface Parts {
  /** The part for a value that is not data. For an arrow function, `self` is the copy that serves as its `this`. */
  partFor(value: unknown, trail: Trail, self?: object): number | undefined;
  originOf(Class: object): 'node' | 'package' | 'user';
}

export class DataCopy {
  readonly data: SourceData = emptyData();
  /** The copies, keyed by their originals. */
  readonly copies: Map<object, object> = new Map();
  /** The captured objects being copied, outermost first. After a refusal, the objects that led to the refused value. */
  readonly open: object[] = [];
  #depth = 0;

  constructor(private readonly parts: Parts) {}

  /** Returns a function that rolls back everything copied after this call. */
  mark(): () => void {
    const depth = this.#depth;
    const undo = markAll(this.copies, this.open, ...Object.values(this.data).filter(Array.isArray));
    return () => {
      this.#depth = depth;
      undo();
    };
  }

  /** Puts a value, or a gap for its part, under a key. */
  put(holder: object, key: string, value: unknown, trail: Trail): void {
    this.putMember(holder, key, { value, enumerable: true }, trail);
  }

  /** `owner` is the object that has the member. */
  putMember(holder: object, key: string | symbol, member: PropertyDescriptor, trail: Trail, owner?: object): void {
    const name = typeof key === 'string' ? key : wellKnown(key);
    if (name === undefined) throw trail.refuse('is kept under a symbol, and such keys cannot be copied');
    // The field is made now, so that the keys keep their order.
    if (typeof key === 'string') defineField(holder, key, undefined);
    if (!member.enumerable) this.data.unlisted.push([holder, name]);
    for (const slot of 'value' in member ? (['value'] as const) : (['get', 'set'] as const)) {
      const value: unknown = member[slot];
      const self = typeof value === 'function' && owner && isMadeBy(owner, value) ? holder : undefined;
      const part = this.parts.partFor(value, trail, self);
      if (part !== undefined) this.data.gaps.push([holder, name, slot, part]);
      else if (slot === 'value' && typeof key === 'string') defineField(holder, key, this.copy(value, trail));
    }
  }

  /** With `isSource`, the value is copied even if `ref` has marked it. */
  copy(value: unknown, trail: Trail, isSource = false): unknown {
    // A value that is returned unchanged is sent by the normal encoding rules.
    if (typeof value !== 'object' || value === null || this.#depth > MAX_DEPTH) return value;
    if (this.copies.has(value)) return this.copies.get(value);
    if (registry.proxies.has(value) || isHandle(value) || (!isSource && registry.marked?.has(value))) return value;
    if (!trail.isCaptured) return this.#copyObject(value, trail, isSource);
    this.open.push(value);
    const copy = this.#copyObject(value, trail, isSource);
    this.open.pop();
    return copy;
  }

  #copyObject(value: object, trail: Trail, isSource: boolean): object {
    if (trail.isCaptured && (types.isProxy(value) || types.isArgumentsObject(value) || types.isExternal(value))) {
      throw trail.refuse(`is ${types.isProxy(value) ? 'a Proxy' : 'native'}, which cannot be copied`);
    }
    const prototype: object | null = Object.getPrototypeOf(value);
    const travelsAlone = registry.classByPrototype.has(prototype as object) || (!isSource && builtInCodecOf(prototype));
    if (trail.isCaptured && !travelsAlone && kindOf(value) === 'error') return this.#error(value, trail);
    if (travelsAlone || !OPENED.has(kindOf(value))) return trail.isCaptured ? sendable(value, trail) : value;

    const holder = emptyLike(value, trail);
    this.copies.set(value, holder);
    this.#depth++;
    if (prototype && !isBuiltInPrototype(prototype)) this.#putClass(holder, value, trail);
    this.#fill(holder, value, trail);
    this.#depth--;
    if (trail.isCaptured && Object.isFrozen(value)) this.data.frozen.push(holder);
    return holder;
  }

  /** Gives the copy the class of the original. */
  #putClass(holder: object, original: object, trail: Trail): void {
    const prototype: object = Object.getPrototypeOf(original);
    const name = classNameOf(original);
    const isItsClass = (Class: unknown): Class is object =>
      typeof Class === 'function' && Class.prototype === prototype;
    const Class = [prototype, original].map(ownConstructorOf).find(isItsClass);
    const isInsideNode = (link: object | null): boolean => {
      const Base = link && ownConstructorOf(link);
      if (!link || OPEN_CLASSES.has(Base)) return false;
      const isNative = hasNativeState(link) && !builtInKind(original);
      return (
        isNative ||
        (typeof Base === 'function' && this.parts.originOf(Base) === 'node') ||
        isInsideNode(Object.getPrototypeOf(link))
      );
    };
    if (isInsideNode(prototype)) throw trail.refuse(`is a ${name}, whose state is inside Node and cannot be copied`);
    if (!Class) throw trail.refuse('has a prototype that belongs to no class');
    if (hasPrivateState(prototype)) throw trail.refuse(`is a ${name} with #private state, which cannot be copied`);
    const isOpen = trail.isCaptured && CLOSING_METHODS.some((key) => typeof Reflect.get(original, key) === 'function');
    if (isOpen && this.parts.originOf(Class) === 'package')
      throw trail.refuse(`is a ${name}, an open handle that a copy would not hold`);
    this.data.gaps.push([holder, '', 'class', this.parts.partFor(Class, trail.to('.constructor')) as number]);
  }

  /** The normal encoding keeps only an error's built-in class, so a custom class is sent as a part. */
  #error(error: object, trail: Trail): object {
    const Class = ownConstructorOf(Object.getPrototypeOf(error));
    this.copies.set(error, error);
    if (typeof Class !== 'function' || this.parts.originOf(Class) === 'node') return error;
    this.data.gaps.push([error, '', 'class', this.parts.partFor(Class, trail.to('.constructor')) as number]);
    return error;
  }

  #collect(holder: Map<unknown, unknown> | Set<unknown>, value: object, trail: Trail): void {
    const isMap = holder instanceof Map;
    const originals = isMap ? [...Map.prototype.entries.call(value)].flat() : [...Set.prototype.values.call(value)];
    const [ofKeys, ofValues] = [trail.to('.keys()'), trail.to('.values()')];
    const items: unknown[] = [];
    let hasGaps = false;
    for (const [index, each] of originals.entries()) {
      const next = isMap && index % 2 === 0 ? ofKeys : ofValues;
      const part = this.parts.partFor(each, next);
      items.push(part === undefined ? this.copy(each, next) : undefined);
      if (part !== undefined) hasGaps = this.data.gaps.push([items, String(index), 'value', part]) > 0;
    }
    if (hasGaps) this.data.collections.push([holder, items]);
    else setItems(holder, items);
  }

  #fill(holder: object, value: object, trail: Trail): void {
    if (holder instanceof Map || holder instanceof Set) this.#collect(holder, value, trail);
    for (const key of Reflect.ownKeys(value)) {
      if ((key === 'length' && Array.isArray(value)) || isEmitterHint(key)) continue;
      const member = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
      const isScalar =
        typeof key === 'string' &&
        member.enumerable &&
        'value' in member &&
        Object(member.value) !== member.value &&
        typeof member.value !== 'symbol';
      if (isScalar) defineField(holder, key, member.value);
      else this.putMember(holder, key, member, trail.to(`.${String(key)}`), value);
    }
  }
}

/** Returns a function that removes everything added to these lists after this call. */
export function markAll(...lists: (unknown[] | Map<unknown, unknown>)[]): () => void {
  const sizes = lists.map((list) => (Array.isArray(list) ? list.length : list.size));
  return () => {
    for (const [index, list] of lists.entries()) {
      if (Array.isArray(list)) list.length = sizes[index] as number;
      else for (const key of [...list.keys()].slice(sizes[index])) list.delete(key);
    }
  };
}

function ownConstructorOf(object: object): unknown {
  return Object.getOwnPropertyDescriptor(object, 'constructor')?.value;
}

/** Checks now what the encoder would refuse later, so that the error can still name the variable. */
function sendable(value: object, trail: Trail): object {
  try {
    if (!ArrayBuffer.isView(value) && !types.isArrayBuffer(value)) wrapValue(value, CHILD, 'argument', 'it');
    return value;
  } catch (error) {
    throw trail.refuse(
      messageOf(error)
        .replace(/^Cannot send it: it /, '')
        .replace(/\.$/, ''),
    );
  }
}

function emptyLike(value: object, trail: Trail): object {
  const kind = builtInKind(value);
  if (kind === undefined) return Object.getPrototypeOf(value) === null ? Object.create(null) : {};
  if (!COLLECTIONS.has(kind)) throw trail.refuse('extends a built-in type whose subclasses cannot be copied');
  return kind === 'map' ? new Map() : kind === 'set' ? new Set() : new Array((value as unknown[]).length);
}

/**
 * In the child, an arrow function's `this` is the object that holds it. That is right only if the object's class
 * created it.
 */
function isMadeBy(owner: object, method: object): boolean {
  if (registry.proxies.has(method)) return false;
  const text = sourceOf(method);
  if (!capturesThis(text)) return false;
  for (let link = Object.getPrototypeOf(owner); link; link = Object.getPrototypeOf(link)) {
    const Class = ownConstructorOf(link);
    if (typeof Class === 'function' && sourceOf(Class).includes(text)) return true;
  }
  return false;
}

function wellKnown(key: symbol): Key | undefined {
  const name = wellKnownName(key);
  return name === undefined ? undefined : [name];
}
