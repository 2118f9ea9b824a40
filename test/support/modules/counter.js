export class Counter {
  #count;
  constructor(start = 0) {
    this.#count = start;
  }
  add(amount) {
    return (this.#count += amount);
  }
}

export const open = async (start) => new Counter(start);
export const limits = { max: 9 };
export default (first, second) => first * second;
