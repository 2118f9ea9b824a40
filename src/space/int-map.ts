const MIN_SLOTS = 8;

/**
 * A hash map with integer keys, linear probing and no order, for short-lived entries. V8's `Map` links each old table
 * to its replacement, so a long-lived `Map` keeps deleted values alive through minor garbage collections.
 */
export class IntMap<T extends object> {
  size = 0;
  #keys = new Float64Array(MIN_SLOTS);
  #values: (T | undefined)[] = new Array(MIN_SLOTS).fill(undefined);

  get(key: number): T | undefined {
    return this.#values[this.#find(key)];
  }

  set(key: number, value: T): void {
    const slot = this.#find(key);
    if (this.#values[slot] === undefined) this.size++;
    this.#keys[slot] = key;
    this.#values[slot] = value;
    if (this.size * 2 > this.#keys.length) this.#resize(this.#keys.length * 2);
  }

  delete(key: number): void {
    const keys = this.#keys;
    const values = this.#values;
    const mask = keys.length - 1;
    let hole = this.#find(key);
    if (values[hole] === undefined) return;
    // Each later entry of the run moves into the hole, unless that would put it before its own first slot.
    for (let slot = (hole + 1) & mask; values[slot] !== undefined; slot = (slot + 1) & mask) {
      if (((slot - scatter(keys[slot] as number)) & mask) < ((slot - hole) & mask)) continue;
      keys[hole] = keys[slot] as number;
      values[hole] = values[slot];
      hole = slot;
    }
    values[hole] = undefined;
    if (--this.size * 16 < keys.length && keys.length > 2048) this.#resize(keys.length / 4);
  }

  entries(): [number, T][] {
    return this.#values.flatMap((value, slot): [number, T][] => (value ? [[this.#keys[slot] as number, value]] : []));
  }

  /** The key's slot, or the empty one where it would go. */
  #find(key: number): number {
    const mask = this.#keys.length - 1;
    let slot = scatter(key) & mask;
    while (this.#values[slot] !== undefined && this.#keys[slot] !== key) slot = (slot + 1) & mask;
    return slot;
  }

  #resize(slots: number): void {
    const [keys, values] = [this.#keys, this.#values];
    this.#keys = new Float64Array(slots);
    this.#values = new Array(slots).fill(undefined);
    for (let old = 0; old < keys.length; old++) {
      if (values[old] === undefined) continue;
      const slot = this.#find(keys[old] as number);
      this.#keys[slot] = keys[old] as number;
      this.#values[slot] = values[old];
    }
  }
}

function scatter(key: number): number {
  const bits = Math.imul(key, 0x9e3779b1);
  return (bits ^ (bits >>> 16)) & 0x3fffffff;
}
