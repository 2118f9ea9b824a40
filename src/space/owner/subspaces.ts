import { isDeepStrictEqual } from 'node:util';
import { ForklineError } from '../../base/errors.js';
import type { WireTemplate } from '../match.js';
import type { Blackboard } from './blackboard.js';
import { compile, type Query } from './query.js';

export interface Definition {
  name: string;
  template: WireTemplate;
  query: Query;
}

/** The named subspaces of a space. A name keeps its template for as long as the owner runs. */
export class Subspaces {
  readonly #byName = new Map<string, Definition>();

  constructor(private readonly board: Blackboard) {}

  define(name: string, template: WireTemplate, index: readonly string[]): Definition {
    const refuse = (why: string) => new ForklineError('ERR_INVALID_OPTION', `The subspace "${name}" ${why}.`);
    const definition = this.#byName.get(name) ?? { name, template, query: compile(template) };
    if (!isDeepStrictEqual(definition.template, template)) {
      throw refuse('already has another template. Use the same one everywhere, or another name');
    }
    const ranges = index.flatMap((wanted) => {
      const slots = definition.query.flatMap(({ shape, conditions }) =>
        conditions.filter(([field]) => String(field) === wanted).map(([field]) => ({ shape, field })),
      );
      if (slots.length === 0) throw refuse(`cannot index "${wanted}". List only keys or positions of its template`);
      return slots;
    });
    for (const { shape, field } of ranges) this.board.tuples.indexRange(shape, field);
    this.#byName.set(name, definition);
    return definition;
  }
}
