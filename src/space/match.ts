import { types } from 'node:util';
import { ForklineError } from '../base/errors.js';
import { invalid } from '../base/options.js';
import { isPlain, snapshotValue } from './tuple.js';
import type { AllOf, Anything, OneOf, Range } from './types.js';

/** A slot travels as a primitive literal, or as an array that starts with one of these. */
export const Slot = { Any: 0, Literal: 1, Type: 2, Pattern: 3, Range: 4, OneOf: 5 } as const;

/**
 * These travel as a `Slot.Type` whose first operand is this number. An owner of release 0.1.0 refuses that, whereas it
 * would let an unknown kind of slot match everything.
 */
export const Later = { Integer: 0, AllOf: 1 } as const;

/** A template travels as its array or object of slots. `null` matches any tuple, and a `Set` holds alternatives. */
export type WireTemplate = null | unknown[] | Record<string, unknown> | Set<WireTemplate>;

export type Bound = number | bigint | string | Date;

const TYPES = new Map<unknown, string>(
  [String, Number, Boolean, BigInt, Array, Object].map((Type) => [Type, Type.name]),
);

// A registered symbol, so that a matcher from one copy of the library works in another.
const SPEC = Symbol.for('forkline.match');
type Spec = [kind: number, ...operands: unknown[]];

class Matcher {
  constructor(spec: Spec) {
    Object.freeze(Object.assign(this, { [SPEC]: spec }));
  }

  /** Also gives the class a method, so that a matcher inside a tuple or a literal is refused and not copied. */
  toString(): string {
    return '[forkline matcher]';
  }
}

function specOf(value: unknown): Spec | undefined {
  return typeof value === 'object' && value !== null ? Reflect.get(value, SPEC) : undefined;
}

interface Match {
  /** Any value in a slot or, as a whole template, any tuple. */
  readonly any: Anything;
  /** A number that is whole. */
  readonly integer: Range<number>;
  /** A value that matches every one of these slots. */
  allOf<const Slots extends readonly [unknown, ...unknown[]]>(...slots: Slots): AllOf<Slots>;
  /** A value from `low` to `high`, both included. */
  range(low: number, high: number): Range<number>;
  range(low: bigint, high: bigint): Range<bigint>;
  range(low: string, high: string): Range<string>;
  range(low: Date, high: Date): Range<Date>;
  /** In a slot, any of these slots. As a whole template, any of these templates. */
  oneOf<const Choices extends readonly [unknown, ...unknown[]]>(...choices: Choices): OneOf<Choices[number]>;
}

export const match: Match = Object.freeze({
  any: new Matcher([Slot.Any]),
  integer: new Matcher([Slot.Type, Later.Integer]),
  allOf(...slots: unknown[]) {
    if (slots.length === 0) throw invalid('The arguments of match.allOf()', 'at least one slot', slots);
    return new Matcher([Slot.Type, Later.AllOf, ...slots]);
  },
  range(low: Bound, high: Bound) {
    const order = orderOf(low);
    if (order === undefined || order !== orderOf(high) || !(low <= high)) {
      throw invalid('The ends of match.range()', 'two numbers, bigints, strings or dates, with the lower first', [
        low,
        high,
      ]);
    }
    return new Matcher([Slot.Range, ...[low, high].map((end) => (typeof end === 'object' ? new Date(end) : end))]);
  },
  oneOf(...choices: unknown[]) {
    if (choices.length === 0) throw invalid('The arguments of match.oneOf()', 'at least one choice', choices);
    return new Matcher([Slot.OneOf, ...choices]);
  },
}) as unknown as Match;

/** Which kind of ordered value this is. Values of different kinds are never compared. */
export function orderOf(value: unknown): string | undefined {
  if (typeof value === 'string' || typeof value === 'bigint') return typeof value;
  if (typeof value === 'number') return Number.isNaN(value) ? undefined : 'number';
  return types.isDate(value) && !Number.isNaN(value.getTime()) ? 'date' : undefined;
}

export function isAllOf(slot: unknown): slot is unknown[] {
  return Array.isArray(slot) && slot[0] === Slot.Type && slot[1] === Later.AllOf;
}

/** Rewords the error with which an owner refuses a kind of slot that it does not know. */
export function explainRefusal(error: unknown): unknown {
  if (!(error instanceof ForklineError) || !error.message.startsWith('The peer sent a malformed template'))
    return error;
  const message = "The space's owner is of an earlier release, without match.integer and match.allOf(). Upgrade it.";
  return new ForklineError('ERR_PROTOCOL', message, { cause: error });
}

export function encodeTemplate(template: unknown): WireTemplate {
  if (Array.isArray(template)) return [...template].map(encodeSlot);
  const [kind, ...choices] = specOf(template) ?? [];
  if (kind === Slot.Any) return null;
  if (kind === Slot.OneOf) return new Set(choices.map(encodeTemplate));
  if (!isPlain(template))
    throw invalid('A template', 'an array, a plain object, match.any or match.oneOf() of those', template);
  return Object.fromEntries(Object.entries(template).map(([key, slot]) => [key, encodeSlot(slot, key)]));
}

function encodeSlot(slot: unknown, where: string | number): unknown {
  if (slot === null || (typeof slot !== 'object' && typeof slot !== 'function' && typeof slot !== 'symbol'))
    return slot;
  const type = TYPES.get(slot);
  if (type) return [Slot.Type, type];

  if (types.isRegExp(slot)) return [Slot.Pattern, new RegExp(slot)];
  const spec = specOf(slot);
  if (spec?.[0] === Slot.OneOf) return [Slot.OneOf, ...spec.slice(1).map((choice) => encodeSlot(choice, where))];
  if (spec) return spec.map((part, at) => (at > 1 && isAllOf(spec) ? encodeSlot(part, where) : part));
  try {
    return [Slot.Literal, snapshotValue(slot, `template[${JSON.stringify(where)}]`)];
  } catch (cause) {
    const message =
      `Slot ${JSON.stringify(where)} of the template must be data, String, Number, Boolean, BigInt, Array, Object, ` +
      "a regular expression or one of match's. A nested array or object is a literal, and can hold none of those.";
    throw new ForklineError('ERR_INVALID_OPTION', message, { cause });
  }
}
