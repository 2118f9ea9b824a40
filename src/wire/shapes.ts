// A shape is the list of an object's keys. The sender finds it by following the keys through a trie.

const MAX_KEYS = 128;
const MAX_KEY_LENGTH = 128;
/** The trie starts afresh at about this size, so that keys which never repeat cost no memory. */
const MAX_TRIE_BYTES = 2 * 1024 * 1024;
const BRANCH_BYTES = 160;

export class Shape {
  /** The last message that defined it, and the number that it has there. */
  message = 0;
  index = 0;
  #definition: Int32Array | undefined;

  constructor(
    readonly keys: readonly string[],
    readonly bare: boolean,
  ) {}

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

/** The keys that lead from a root of the trie to here. */
export class Branch {
  #shape: Shape | undefined;
  /** The child that was taken last. */
  #recent: Branch | undefined;
  #children: Map<string, Branch> | undefined;

  constructor(
    private readonly parent: Branch | undefined,
    private readonly key: string,
    private readonly count: number,
    private readonly bare: boolean,
  ) {}

  follow(key: string): Branch | undefined {
    const recent = this.#recent;
    if (recent !== undefined && recent.key === key) return recent;
    const child = this.#children?.get(key);
    if (child) this.#recent = child;
    return child;
  }

  /** An object adds one branch at most, so only keys that come again and again become a shape. */
  grow(key: string): void {
    if (this.count === MAX_KEYS || key.length > MAX_KEY_LENGTH) return;
    const child = new Branch(this, key, this.count + 1, this.bare);
    if (this.#recent) {
      this.#children ??= new Map([[this.#recent.key, this.#recent]]);
      this.#children.set(key, child);
    }
    this.#recent = child;
    trieBytes += BRANCH_BYTES + 2 * key.length;
  }

  keys(): string[] {
    const keys: string[] = [];
    for (let branch: Branch = this; branch.parent; branch = branch.parent) keys.push(branch.key);
    return keys.reverse();
  }

  get shape(): Shape {
    if (this.#shape) return this.#shape;
    trieBytes += 2 * BRANCH_BYTES + 8 * this.count;
    this.#shape = new Shape(this.keys(), this.bare);
    return this.#shape;
  }
}

let trieBytes = 0;
let plainRoot = new Branch(undefined, '', 0, false);
let bareRoot = new Branch(undefined, '', 0, true);

/** `bare` is for objects with no prototype. */
export function rootBranch(bare: boolean): Branch {
  if (trieBytes > MAX_TRIE_BYTES) {
    trieBytes = 0;
    plainRoot = new Branch(undefined, '', 0, false);
    bareRoot = new Branch(undefined, '', 0, true);
  }
  return bare ? bareRoot : plainRoot;
}
