/** Up to this many objects, looking through a list is quicker than hashing. */
const MAX_LISTED = 16;

/** The objects seen so far in a message, numbered in order. Hashing them is the largest cost of an exact copy. */
export class Seen {
  readonly #list: object[] = new Array(MAX_LISTED);
  #listed = 0;
  /** Most values contain no object twice, and a set checks for and adds an object in one look-up. */
  #set: Set<object> | undefined;
  /** Replaces `#set` as soon as an object appears twice. */
  #numbers: Map<object, number> | undefined;

  /** Returns the number of an object that has been met. Otherwise adds it, and returns -1. */
  visit(object: object): number {
    const set = this.#set;
    if (set !== undefined) {
      const { size } = set;
      if (set.add(object).size > size) return -1;
      this.#set = undefined;
      this.#numbers = new Map();
      for (const earlier of set) this.#numbers.set(earlier, this.#numbers.size);
    }
    const numbers = this.#numbers;
    if (numbers !== undefined) {
      const number = numbers.get(object);
      if (number === undefined) numbers.set(object, numbers.size);
      return number ?? -1;
    }
    const list = this.#list;
    for (let number = 0; number < this.#listed; number++) if (list[number] === object) return number;
    list[this.#listed] = object;
    if (++this.#listed === MAX_LISTED) this.#set = new Set(list);
    return -1;
  }

  /** The objects, by their numbers. */
  all(): object[] {
    const table = this.#set ?? this.#numbers;
    return table ? [...table.keys()] : this.#list.slice(0, this.#listed);
  }

  clear(): void {
    this.#listed = 0;
    this.#set = this.#numbers = undefined;
  }

  /** Takes back the object that was added last. */
  forget(object: object): void {
    const table = this.#set ?? this.#numbers;
    if (table) table.delete(object);
    else this.#listed--;
  }
}
