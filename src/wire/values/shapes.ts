// A shape is the list of an object's keys. The sender finds it by following the keys through a trie.
import { COMPILE_AFTER, COMPILED_BYTES_PER_KEY, compile } from './compile.js';

const MAX_KEYS = 128;
const MAX_KEY_LENGTH = 128;
/** The trie starts afresh at about this size, so that keys which never repeat cost no memory. */
const MAX_TRIE_BYTES = 4 * 1024 * 1024;
const BRANCH_BYTES = 160;

/** The field values of the objects that are being encoded. */
export interface FieldStack {
  readonly values: unknown[];
  top: number;
}

/** Pushes the value of each of a shape's keys. Returns false if the object may not be plain data. */
type FieldReader = (object: object, stack: FieldStack) => boolean;

export class Shape {
  /** The last message that defined this shape, and the shape's index in that message. */
  message = 0;
  index = 0;
  #definition: Int32Array | undefined;
  #reader: FieldReader | undefined;
  #uses = 0;

  constructor(
    readonly keys: readonly string[],
    readonly bare: boolean,
  ) {}

  /** Counts a use, and returns the compiled reader once the shape has been used `COMPILE_AFTER` times. */
  reader(): FieldReader | undefined {
    if (this.#reader !== undefined || ++this.#uses !== COMPILE_AFTER) return this.#reader;
    const reads = this.keys.map(
      (key, index) => `values[at + ${index}] = value = object[${JSON.stringify(key)}];
        stack.top = at + ${index + 1};
        if (value === undefined || typeof value === 'function') isData = false;`,
    );
    const body = `if (object[Symbol.asyncIterator]) return false;
      const { values, top: at } = stack; let value, isData = true; ${reads.join('')} return isData;`;
    trieBytes += COMPILED_BYTES_PER_KEY * (reads.length + 4) + body.length;
    this.#reader = compile<FieldReader>('object, stack', body);
    return this.#reader;
  }

  /** A hash, the size of the text, and the text: JSON of `bare` and the keys, padded with spaces to whole words. */
  get definition(): Int32Array {
    if (this.#definition) return this.#definition;
    const json = JSON.stringify([this.bare, ...this.keys]);
    const text = Buffer.alloc((Buffer.byteLength(json) + 3) & ~3, ' ');
    text.write(json);
    const words = new Int32Array(2 + text.length / 4);
    let hash = 0;
    for (let at = 0; at < text.length; at += 4) {
      const word = text.readInt32LE(at);
      words[2 + at / 4] = word;
      hash = Math.imul(hash ^ word, 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    words[0] = hash >> 2;
    words[1] = text.length;
    trieBytes += text.length;
    this.#definition = words;
    return words;
  }
}

/** A node of the trie. It represents the sequence of keys on the path from the root. */
class Branch {
  shape: Shape | undefined;
  /** The child that was taken last, and its key. */
  #recent: Branch | undefined;
  #recentKey = '';
  #children: Map<string, Branch> | undefined;

  follow(key: string): Branch | undefined {
    if (this.#recentKey === key) return this.#recent;
    const child = this.#children?.get(key);
    if (child) this.#take(key, child);
    return child;
  }

  grow(key: string): void {
    const child = new Branch();
    if (this.#recent) {
      this.#children ??= new Map([[this.#recentKey, this.#recent]]);
      this.#children.set(key, child);
    }
    this.#take(key, child);
    trieBytes += BRANCH_BYTES + 2 * key.length;
  }

  #take(key: string, child: Branch): void {
    this.#recentKey = key;
    this.#recent = child;
  }
}

let trieBytes = 0;
let plainRoot = new Branch();
let bareRoot = new Branch();

/**
 * The shape of an object with these keys, and with no prototype if it is `bare`. Each look-up adds one branch at most,
 * so only keys that come again and again get a shape.
 */
export function shapeOf(keys: readonly string[], bare: boolean): Shape | undefined {
  if (keys.length > MAX_KEYS) return undefined;
  if (trieBytes > MAX_TRIE_BYTES) [trieBytes, plainRoot, bareRoot] = [0, new Branch(), new Branch()];
  let branch = bare ? bareRoot : plainRoot;
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as string;
    const child = branch.follow(key);
    if (child === undefined) {
      if (key.length <= MAX_KEY_LENGTH) branch.grow(key);
      return undefined;
    }
    branch = child;
  }
  if (branch.shape !== undefined) return branch.shape;
  trieBytes += 2 * BRANCH_BYTES + 8 * keys.length;
  branch.shape = new Shape(keys, bare);
  return branch.shape;
}
