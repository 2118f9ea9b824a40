import { protocolError } from '../../base/errors.js';
import { type Budget, bytesOfRecord, bytesOfShape, OBJECT_BYTES } from '../memory/budget.js';
import { Decoder, type Identities, type NodeFields, pick, string } from '../values/decoder.js';
import { defineField, MAX_DEPTH, type Node, Tag } from '../values/nodes.js';

interface Shape {
  keys: string[];
  bare: boolean;
  /** Whether none of the keys exists on `Object.prototype`, so that plain assignment is safe. */
  assignable: boolean;
}

/** Turns the nodes of one message back into values. It trusts nothing about them, and their keys never become code. */
export class TreeReader implements NodeFields {
  readonly seen: unknown[];
  readonly #decoder: Decoder;
  readonly #shapes: Shape[] = [];
  /** The node whose fields `next` gives. */
  #node: Node = [];
  #at = 0;
  #depth = 0;

  constructor(
    links: readonly unknown[],
    blobs: readonly Buffer[],
    private readonly budget: Budget | undefined,
    identities?: Identities,
  ) {
    this.seen = identities?.received ?? [];
    this.#decoder = new Decoder(this, links, blobs, budget, false, identities);
  }

  value(node: unknown, depth: number): unknown {
    if (typeof node !== 'object' || node === null) return node;
    // A string or a number inside the deepest container allowed can be a node of its own.
    if (!Array.isArray(node) || depth > MAX_DEPTH + 1) throw protocolError('a malformed or too deeply nested value');
    const tag: unknown = node[0];
    if (typeof tag === 'number' && tag >= Tag.FirstShape) {
      return this.#record(pick(this.#shapes, tag - Tag.FirstShape), node, 1, depth + 1);
    }
    if (tag === Tag.Array) return this.#array(node, depth + 1);
    if (tag === Tag.Shape) return this.#record(this.#shape(node), node, 3, depth + 1);
    return tag === Tag.Seen ? pick(this.seen, node[1]) : this.#other(node, depth + 1);
  }

  next(): unknown {
    return this.value(this.#node[this.#at++], this.#depth);
  }

  more(): boolean {
    return this.#at < this.#node.length;
  }

  inlineBytes(): Buffer | null {
    const bytes = this.#node[this.#at++];
    if (bytes !== null && !Buffer.isBuffer(bytes)) throw protocolError('something else where bytes belong');
    return bytes;
  }

  #other(node: Node, depth: number): unknown {
    const outer = this.#node;
    const outerAt = this.#at;
    const outerDepth = this.#depth;
    this.#node = node;
    this.#at = 1;
    this.#depth = depth;
    const value = this.#decoder.node(node[0]);
    this.#node = outer;
    this.#at = outerAt;
    this.#depth = outerDepth;
    return value;
  }

  #array(node: Node, depth: number): unknown[] {
    this.budget?.spend(OBJECT_BYTES + 8 * node.length);
    const array = node.slice(1);
    this.seen.push(array);
    for (let index = 0; index < array.length; index++) {
      if (typeof array[index] === 'object') array[index] = this.value(array[index], depth);
    }
    return array;
  }

  #shape([, bare, names]: Node): Shape {
    if (!Array.isArray(names)) throw protocolError('an object without keys');
    this.budget?.spend(bytesOfShape(names.length));
    const keys = names.map((name) => string(this.value(name, MAX_DEPTH)));
    const shape = { keys, bare: bare === true, assignable: !keys.some((key) => key in Object.prototype) };
    this.#shapes.push(shape);
    return shape;
  }

  #record({ keys, bare, assignable }: Shape, node: Node, first: number, depth: number): object {
    if (node.length - first !== keys.length) throw protocolError('an object whose keys and values differ in number');
    this.budget?.spend(bytesOfRecord(keys.length, bare));
    const object: Record<string, unknown> = bare ? Object.create(null) : {};
    this.seen.push(object);
    for (let index = 0; index < keys.length; index++) {
      const field = this.value(node[first + index], depth);
      if (assignable) object[keys[index] as string] = field;
      else defineField(object, keys[index] as string, field);
    }
    return object;
  }
}
