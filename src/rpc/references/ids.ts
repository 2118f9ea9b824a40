import { FIRST_FREE_ID } from '../messages.js';

/** Allocates ids for what one end lends. Objects, streams and signals share one id space. */
export class Ids {
  #last = FIRST_FREE_ID - 1;

  constructor(private readonly isTaken: (id: number) => boolean) {}

  next(): number {
    do this.#last = this.#last === 0xffffffff ? FIRST_FREE_ID : this.#last + 1;
    while (this.isTaken(this.#last));
    return this.#last;
  }
}
