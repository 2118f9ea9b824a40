import { addValue, BATCH_BYTES, Status, type Tuple } from '../messages.js';
import { isPrimitive, snapshotTuple } from '../tuple.js';

type Found = { tuple: Tuple; bytes: number };

/** The answers that go to a client in one message. */
export class Answers {
  #list: unknown[] = [];
  #bytes = 0;
  /** The tuples in this message. One that is in it twice would arrive as one object, shared by two callers. */
  #tuples: Set<Tuple> | undefined;

  /** `large` keeps the values that the client must fetch. */
  constructor(private readonly large: Map<number, unknown>) {}

  add(id: number, status: number, value?: unknown): void {
    if (id === 0) return;
    this.#list.push(id, status);
    addValue(this.#list, value);
  }

  addTuple(id: number, found: Found | undefined): void {
    if (!found) this.add(id, Status.Done);
    else if (this.#fits(id, found.bytes, found.tuple)) this.add(id, Status.Done, this.#own(found.tuple));
  }

  addTuples(id: number, found: readonly Found[]): void {
    const bytes = found.reduce((sum, each) => sum + each.bytes, 0);
    const tuples = found.map(({ tuple }) => tuple);
    if (this.#fits(id, bytes, tuples))
      this.add(
        id,
        Status.Done,
        tuples.map((tuple) => this.#own(tuple)),
      );
  }

  get empty(): boolean {
    return this.#list.length === 0;
  }

  drain(): unknown[] {
    const list = this.#list;
    this.#list = [];
    this.#bytes = 0;
    this.#tuples = undefined;
    return list;
  }

  #fits(id: number, bytes: number, value: unknown): boolean {
    if (this.#bytes + bytes > BATCH_BYTES) {
      this.large.set(id, value);
      this.add(id, Status.Large);
      return false;
    }
    this.#bytes += bytes;
    return true;
  }

  #own(tuple: Tuple): Tuple {
    if (Array.isArray(tuple) && tuple.every(isPrimitive)) return tuple.slice();
    this.#tuples ??= new Set();
    if (this.#tuples.has(tuple)) return snapshotTuple(tuple);
    this.#tuples.add(tuple);
    return tuple;
  }
}
