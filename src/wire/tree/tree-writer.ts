import { snapshot } from '../memory/staging.js';
import { BLOB_BYTES, isScalar, type Node, survivesUtf8, Tag } from '../values/nodes.js';
import type { Shape } from '../values/shapes.js';
import { Overflow, type Writer } from '../values/writer.js';

type Defined = { keys: readonly string[]; tag: number };

/** Writes the tree of nodes that protocol 1 and stored data hold, for msgpackr to pack. */
export class TreeWriter implements Writer {
  readonly nodes: unknown[] = [];
  readonly blobs: Uint8Array[] = [];
  /** A lower bound for the packed size, in bytes. */
  size = 0;
  #node: Node = this.nodes;
  #at = 0;
  /** The parent of each open node, and the index at which writing resumes in that parent. */
  readonly #parents: Node[] = [];
  readonly #places: number[] = [];
  #byFirstKey: Map<string, Defined> | undefined;
  readonly #byDepth: (Defined | undefined)[] = [];
  #shapeCount = 0;

  constructor(private readonly limit: number) {}

  number(value: number): void {
    if (value === 0 && 1 / value < 0) this.#add([Tag.MinusZero], 2);
    else this.#add(value, value % 1 === 0 ? 1 : 9);
  }

  string(value: string): void {
    if (isScalar(value)) return this.#add(value, 1 + value.length);
    const [tag, encoding] = survivesUtf8(value) ? [Tag.Utf8, 'utf8' as const] : [Tag.Utf16, 'utf16le' as const];
    this.#count(value.length);
    const bytes = Buffer.from(value, encoding);
    this.#add([tag, this.#place(bytes)], 2 + bytes.length - value.length);
  }

  constant(value: boolean | null | undefined): void {
    this.#add(value, 1);
  }

  label(text: string | undefined): void {
    this.#add(text, 1 + (text?.length ?? 0));
  }

  bytes(bytes: Uint8Array): void {
    this.#count(bytes.length);
    this.#add(this.#place(snapshot(bytes)), 1);
  }

  seen(index: number): void {
    this.#add([Tag.Seen, index], 3);
  }

  open(tag: number): void {
    this.#enter([], tag);
  }

  close(): void {
    this.#node = this.#parents.pop() as Node;
    this.#at = this.#places.pop() as number;
  }

  array(length: number): void {
    if (length > this.limit) throw new Overflow();
    this.#enter(new Array(length + 1), Tag.Array);
  }

  /** Objects with the same keys share a shape, so that a list of records spells its keys once. */
  record(ownKeys: readonly string[], shape: Shape | undefined, bare: boolean, depth: number): void {
    const keys = shape?.keys ?? ownKeys;
    const known = bare ? undefined : this.#definedAs(keys, depth);
    if (known) return this.#enter(new Array(keys.length + 1), known.tag);
    const defined = { keys, tag: Tag.FirstShape + this.#shapeCount++ };
    if (!bare) {
      this.#byFirstKey ??= new Map();
      this.#byFirstKey.set(keys[0] ?? '', defined);
      this.#byDepth[depth] = defined;
    }
    this.#enter(new Array(keys.length + 3), Tag.Shape);
    this.constant(bare);
    this.#enter(new Array(keys.length));
    for (const key of keys) this.string(key);
    this.close();
  }

  leave(): void {
    this.close();
  }

  #definedAs(keys: readonly string[], depth: number): Defined | undefined {
    const recent = this.#byDepth[depth];
    if (recent && areSame(recent.keys, keys)) return recent;
    const known = this.#byFirstKey?.get(keys[0] ?? '');
    if (!known || !areSame(known.keys, keys)) return undefined;
    this.#byDepth[depth] = known;
    return known;
  }

  #enter(node: Node, tag?: number): void {
    this.#add(node, 1);
    this.#parents.push(this.#node);
    this.#places.push(this.#at);
    this.#node = node;
    this.#at = 0;
    if (tag !== undefined) this.#add(tag, 1);
  }

  #add(part: unknown, bytes: number): void {
    this.#count(bytes);
    this.#node[this.#at++] = part;
  }

  #count(bytes: number): void {
    this.size += bytes;
    if (this.size > this.limit) throw new Overflow();
  }

  /** Returns small byte arrays to be stored inline. A large one becomes a blob, and `null` marks its place. */
  #place(bytes: Uint8Array): Uint8Array | null {
    if (bytes.length < BLOB_BYTES) return bytes;
    this.blobs.push(bytes);
    return null;
  }
}

function areSame(known: readonly string[], keys: readonly string[]): boolean {
  return known === keys || (known.length === keys.length && known.every((key, index) => key === keys[index]));
}
