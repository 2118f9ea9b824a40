import { ForklineError, protocolError } from '../errors.js';
import { BUILDER_AFTER, type Builder, builderFor } from './builders.js';
import { blankError } from './error-classes.js';
import { defineField, MAX_DEPTH, type Node, Tag } from './nodes.js';
import { type RegisteredClass, registry } from './registry.js';

interface Shape {
  keys: string[];
  bare: boolean;
  /** Whether no key meets something on `Object.prototype`, so that plain assignment is safe. */
  assignable: boolean;
  uses: number;
  builder: Builder | undefined;
}

const VIEWS = /^(?:DataView|(?:Big)?(?:Int|Uint|Float)\d+(?:Clamped)?Array)$/;
/** The address space that a stranger's message may reserve for resizable buffers, and the least that one counts as. */
const MAX_RESERVED_BYTES = 2 ** 32;
const MIN_RESERVED_BYTES = 2 ** 22;

/** Why a well-formed value cannot be made here. It fails one call, where a malformed node ends the connection. */
export class DecodeFailure {
  constructor(readonly error: unknown) {}
}

/** Turns the nodes of one message back into values. It trusts nothing about them. */
export class Raising {
  #seen: unknown[] = [];
  #shapes: Shape[] = [];
  #firstLink = 0;
  #nextBlob = 0;
  #reserved = 0;

  constructor(
    private readonly links: readonly unknown[],
    private readonly blobs: readonly Buffer[],
    private readonly trusted: boolean,
  ) {}

  /** One of the message's own values. A scope is a value that was lowered alone, and counts its parts from zero. */
  top(node: unknown): unknown {
    if (!Array.isArray(node) || node[0] !== Tag.Scope) return this.value(node, 0);
    this.#seen = [];
    this.#shapes = [];
    this.#firstLink = number(node[1]);
    return this.value(node[2], 0);
  }

  value(node: unknown, depth: number): unknown {
    if (typeof node !== 'object' || node === null) return node;
    // A string or a number inside the deepest container allowed can be a node of its own.
    if (!Array.isArray(node) || depth > MAX_DEPTH + 1) throw protocolError('a malformed or too deeply nested value');
    const tag: unknown = node[0];
    if (typeof tag === 'number' && tag >= Tag.FirstShape) {
      return this.#record(pick(this.#shapes, tag - Tag.FirstShape), node, 1, depth + 1);
    }
    return this.#tagged(tag, node, depth + 1);
  }

  #tagged(tag: unknown, node: Node, depth: number): unknown {
    switch (tag) {
      case Tag.Array: {
        const array = this.#remember<unknown[]>([]);
        for (let index = 1; index < node.length; index++) array.push(this.value(node[index], depth));
        return array;
      }
      case Tag.Shape:
        return this.#record(this.#shape(node), node, 3, depth);
      case Tag.Seen:
        return pick(this.#seen, node[1]);
      case Tag.Link:
        return this.#remember(pick(this.links, this.#firstLink + number(node[1])));
      case Tag.MinusZero:
        return -0;
      case Tag.BigInt:
        return BigInt(`0x${string(node[2])}`) * (node[1] ? -1n : 1n);
      case Tag.Utf8:
        return this.#bytes(node[1]).toString();
      case Tag.Utf16:
        return this.#bytes(node[1]).toString('utf16le');
      case Tag.Entries:
        return this.#entries({}, node, 1, depth);
      case Tag.Sparse:
        return this.#entries(sparseArray(number(node[1])), node, 2, depth);
      case Tag.Instance:
        return this.#entries(Object.create(classNamed(node[1], false).prototype), node, 2, depth);
      case Tag.Map: {
        const map = this.#remember(new Map());
        for (let at = 1; at < node.length; at += 2)
          map.set(this.value(node[at], depth), this.value(node[at + 1], depth));
        return map;
      }
      case Tag.Set: {
        const set = this.#remember(new Set());
        for (let index = 1; index < node.length; index++) set.add(this.value(node[index], depth));
        return set;
      }
      case Tag.Error:
        return this.#error(node, depth);
      case Tag.Custom:
        return this.#wrapper(node, depth, (data) => decodeCustom(node[2], data, this.value(node[3], depth)));
      case Tag.Aborted:
        return this.#wrapper(node, depth, (reason) => AbortSignal.abort(reason));
      default:
        return this.#remember(this.#leaf(tag, node, depth));
    }
  }

  #leaf(tag: unknown, node: Node, depth: number): object {
    switch (tag) {
      case Tag.Date:
        return new Date(number(node[1]));
      case Tag.RegExp:
        return new RegExp(string(this.value(node[1], depth)), string(node[2]));
      case Tag.Url:
        return new URL(string(node[1]));
      case Tag.Boxed:
        return Object(this.value(node[1], depth));
      case Tag.ArrayBuffer: {
        const buffer = this.#ownBuffer(node[1]);
        if (node[2] === null) return buffer;
        const resizable = new ArrayBuffer(buffer.byteLength, { maxByteLength: this.#reserve(number(node[2])) });
        new Uint8Array(resizable).set(new Uint8Array(buffer));
        return resizable;
      }
      case Tag.View: {
        if (node[1] === 'Buffer') return node[2] === null ? this.#bytes(null) : Buffer.from(this.#bytes(node[2]));
        const type = node[1] === undefined ? 'DataView' : string(node[1]);
        if (!VIEWS.test(type)) throw protocolError('an unknown kind of typed array');
        return new (Reflect.get(globalThis, type))(this.#ownBuffer(node[2]));
      }
      default:
        throw protocolError('an unknown kind of value');
    }
  }

  #shape([, bare, names]: Node): Shape {
    if (!Array.isArray(names)) throw protocolError('an object without keys');
    const keys = names.map((name) => string(this.value(name, MAX_DEPTH)));
    const shape = {
      keys,
      bare: bare === true,
      assignable: !keys.some((key) => key in Object.prototype),
      uses: 0,
      builder: undefined,
    };
    this.#shapes.push(shape);
    return shape;
  }

  #record(shape: Shape, node: Node, first: number, depth: number): object {
    const { keys, bare, assignable } = shape;
    if (node.length - first !== keys.length) throw protocolError('an object whose keys and values differ in number');
    if (shape.builder) return shape.builder(node, this.#seen, this, depth);
    // A stranger's keys never become code.
    if (++shape.uses === BUILDER_AFTER && assignable && !bare && this.trusted) shape.builder = builderFor(keys);
    const object: Record<string, unknown> = bare ? Object.create(null) : {};
    this.#seen.push(object);
    for (let index = 0; index < keys.length; index++) {
      const field = this.value(node[first + index], depth);
      if (assignable) object[keys[index] as string] = field;
      else defineField(object, keys[index] as string, field);
    }
    return object;
  }

  #entries(object: object, node: Node, first: number, depth: number): object {
    this.#remember(object);
    for (let index = first; index < node.length; index += 2) {
      defineField(object, string(this.value(node[index], depth)), this.value(node[index + 1], depth));
    }
    return object;
  }

  #error(node: Node, depth: number): Error {
    const slot = this.#seen.push(undefined) - 1;
    const [name, message, code] = node.slice(3, 6).map((field) => this.value(field, depth));
    const error = blankError(string(node[1]), name, message);
    this.#seen[slot] = error;
    // An error whose class this side lacks still arrives, as its built-in class.
    const registered = typeof node[2] === 'string' ? registry.classByName.get(node[2]) : undefined;
    if (registered) Object.setPrototypeOf(error, registered.prototype);
    for (let index = 6; index < node.length; index += 3) {
      const key = string(this.value(node[index], depth));
      defineField(error, key, this.value(node[index + 1], depth), node[index + 2] === true);
    }
    for (const [key, inherited] of Object.entries({ name, message, code })) {
      if (inherited !== undefined && Reflect.get(error, key) !== inherited) defineField(error, key, inherited, false);
    }
    return error;
  }

  #wrapper(node: Node, depth: number, make: (content: unknown) => unknown): unknown {
    const slot = this.#seen.push(undefined) - 1;
    this.#seen[slot] = make(this.value(node[1], depth));
    return this.#seen[slot];
  }

  /** A resizable buffer maps its largest size at once, and a process that runs out of mappings crashes. */
  #reserve(bytes: number): number {
    this.#reserved += Math.max(bytes, MIN_RESERVED_BYTES);
    if (this.trusted || this.#reserved <= MAX_RESERVED_BYTES) return bytes;
    const message = 'A message can hold 1,024 resizable buffers that can grow to 4 GiB in all. Send fixed-size copies.';
    throw new DecodeFailure(new ForklineError('ERR_LIMIT', message));
  }

  #remember<T>(value: T): T {
    this.#seen.push(value);
    return value;
  }

  /** Bytes in the tree are a view of the frame, and last only until the next read. A blob is the receiver's to keep. */
  #bytes(operand: unknown): Buffer {
    if (operand === null) return pick(this.blobs, this.#nextBlob++);
    if (!Buffer.isBuffer(operand)) throw protocolError('something else where bytes belong');
    return operand;
  }

  #ownBuffer(operand: unknown): ArrayBuffer {
    const bytes = this.#bytes(operand);
    return (operand === null ? bytes.buffer : new Uint8Array(bytes).buffer) as ArrayBuffer;
  }
}

function classNamed(name: unknown, decodes: boolean): RegisteredClass {
  const registered = registry.classByName.get(string(name));
  if (registered && decodes === (registered.decode !== undefined)) return registered;
  const message = `Cannot receive an instance of ${name}. Make the same registerClass() call for it in both processes.`;
  throw new DecodeFailure(new ForklineError('ERR_UNSENDABLE', message));
}

function decodeCustom(name: unknown, data: unknown, stack: unknown): unknown {
  const { decode } = classNamed(name, true);
  try {
    const instance = decode?.(data);
    if (instance instanceof Error && stack !== undefined) defineField(instance, 'stack', stack, false);
    return instance;
  } catch (thrown) {
    throw new DecodeFailure(thrown);
  }
}

/** Starts as a dictionary, so that a length alone allocates nothing. */
function sparseArray(length: number): unknown[] {
  const array: unknown[] = [];
  array.length = 2 ** 32 - 1;
  array.length = length;
  return array;
}

function pick<T>(list: readonly T[], index: unknown): T {
  if (typeof index !== 'number' || !(index in list)) throw protocolError('a pointer to nothing');
  return list[index] as T;
}

function string(value: unknown): string {
  if (typeof value !== 'string') throw protocolError('something else where a string belongs');
  return value;
}

function number(value: unknown): number {
  if (typeof value !== 'number') throw protocolError('something else where a number belongs');
  return value;
}
