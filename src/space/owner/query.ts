import { isDeepStrictEqual } from 'node:util';
import { protocolError } from '../../base/errors.js';
import { type Bound, isAllOf, Later, orderOf, Slot, type WireTemplate } from '../match.js';
import type { Tuple } from '../messages.js';
import { isPlain } from '../tuple.js';
import { type Field, hashValues, type Shape, shapeOf, slotOf } from './hash.js';

/** The shape of the pattern that matches every tuple. */
export const ANY_SHAPE = '*';
/** A `oneOf` of literals is expanded to one pattern for each, so that indexes apply. This limits the expansion. */
const MAX_PATTERNS = 256;

/** One slot of a template, in the form that it travels in. */
type Condition = readonly [field: Field, slot: unknown];

export type IndexName = number | string;

/** Conditions on the tuples of one shape. */
export class Pattern {
  /** The fields that have literals, a name for that list, and the hash of those literals. */
  readonly fields: Field[] = [];
  readonly index: IndexName;
  readonly hash: number;
  readonly #literals: unknown[] = [];

  constructor(
    readonly shape: Shape,
    readonly conditions: readonly Condition[],
  ) {
    const literals = this.#literals;
    for (const [field, slot] of conditions) {
      if (!isLiteral(slot) || this.fields.includes(field)) continue;
      this.fields.push(field);
      literals.push(Array.isArray(slot) ? slot[1] : slot);
    }
    const asBits = typeof shape === 'number' && shape <= 30 && this.fields.every(isAscending);
    this.index = asBits
      ? this.fields.reduce<number>((bits, field) => bits | (1 << Number(field)), 0)
      : JSON.stringify(this.fields);
    this.hash = hashValues(literals);
  }

  /** The hash of its literals for some of its fields. */
  hashOf(fields: readonly Field[]): number {
    return hashValues(fields.map((field) => this.#literals[this.fields.indexOf(field)]));
  }

  /** For a tuple of this pattern's shape. */
  matches(tuple: Tuple): boolean {
    for (const [field, slot] of this.conditions) if (!fits(slotOf(tuple, field), slot)) return false;
    return true;
  }

  ranges(): [field: Field, low: Bound, high: Bound][] {
    return this.conditions.flatMap(([field, slot]): [Field, Bound, Bound][] => {
      if (!Array.isArray(slot)) return [];
      if (slot[0] === Slot.Type && slot[1] === Later.Integer) return [[field, -Infinity, Infinity]];
      return slot[0] === Slot.Range ? [[field, slot[1], slot[2]]] : [];
    });
  }
}

/** A tuple matches if it matches any of the patterns. */
export type Query = readonly Pattern[];

export function compile(template: WireTemplate): Query {
  if (template === null) return [new Pattern(ANY_SHAPE, [])];
  if (template instanceof Set) return [...template].flatMap(compile);
  if (!Array.isArray(template) && !isPlain(template)) throw protocolError('a malformed template');
  const shape = shapeOf(template);
  const fields: Iterable<Field> = Array.isArray(template) ? template.keys() : Object.keys(template).sort();
  let versions: Condition[][] = [[]];
  for (const [field, slot] of conditionsOf(template, fields)) {
    const choices = Array.isArray(slot) && slot[0] === Slot.OneOf ? slot.slice(1) : undefined;
    if (choices?.every(isLiteral) && versions.length * choices.length <= MAX_PATTERNS) {
      versions = versions.flatMap((conditions) =>
        choices.map((choice): Condition[] => [...conditions, [field, choice]]),
      );
    } else for (const conditions of versions) conditions.push([field, slot]);
  }
  return versions.map((conditions) => new Pattern(shape, conditions));
}

/** Each part of an `allOf` is a condition of its own, so that indexes apply to it. */
function conditionsOf(template: Tuple, fields: Iterable<Field>): Condition[] {
  const conditions: Condition[] = [];
  const add = (field: Field, slot: unknown): void => {
    if (isAllOf(slot)) for (const part of slot.slice(2)) add(field, part);
    else conditions.push([field, slot]);
  };
  for (const field of fields) {
    checkSlot(slotOf(template, field));
    add(field, slotOf(template, field));
  }
  return conditions;
}

/** The query for the tuples that match both. */
export function intersect(first: Query, second: Query): Query {
  return first.flatMap((a) =>
    second.flatMap((b) => {
      if (a.shape === ANY_SHAPE || b.shape === ANY_SHAPE) return a.shape === ANY_SHAPE ? b : a;
      return a.shape === b.shape ? new Pattern(a.shape, [...a.conditions, ...b.conditions]) : [];
    }),
  );
}

export function matches(query: Query, tuple: Tuple): boolean {
  const shape = shapeOf(tuple);
  return query.some((pattern) => (pattern.shape === shape || pattern.shape === ANY_SHAPE) && pattern.matches(tuple));
}

function isAscending(field: Field, at: number, fields: Field[]): boolean {
  return at === 0 || field > (fields[at - 1] as Field);
}

function isLiteral(slot: unknown): boolean {
  return !Array.isArray(slot) || slot[0] === Slot.Literal;
}

/** A waiter's template is matched during other clients' writes, so a slot that could throw then is refused here. */
function checkSlot(slot: unknown): void {
  if (!Array.isArray(slot)) return;
  const [kind, first, second] = slot;
  if (kind === Slot.OneOf) for (const choice of slot.slice(1)) checkSlot(choice);
  if (isAllOf(slot)) for (const part of slot.slice(2)) checkSlot(part);
  const badRange = kind === Slot.Range && (!orderOf(first) || orderOf(first) !== orderOf(second));
  if (
    badRange ||
    (kind === Slot.Pattern && !(first instanceof RegExp)) ||
    (kind === Slot.Type && typeof first !== 'string' && !Object.values(Later).includes(first))
  ) {
    throw protocolError('a malformed template');
  }
}

function fits(value: unknown, slot: unknown): boolean {
  if (!Array.isArray(slot)) return value === slot || Object.is(value, slot);
  const operand = slot[1];
  switch (slot[0]) {
    case Slot.Literal:
      return isDeepStrictEqual(value, operand);
    case Slot.Type:
      if (operand === Later.Integer) return Number.isInteger(value);
      if (operand === Later.AllOf) return slot.every((part, index) => index < 2 || fits(value, part));
      if (operand === 'Array') return Array.isArray(value);
      return operand === 'Object' ? isPlain(value) : typeof value === TYPEOF[operand];
    case Slot.Pattern:
      // Unlike `test`, `search` ignores the `lastIndex` of a global or sticky expression.
      return typeof value === 'string' && value.search(operand) >= 0;
    case Slot.Range:
      return orderOf(value) === orderOf(operand) && (value as Bound) >= operand && (value as Bound) <= slot[2];
    case Slot.OneOf:
      return slot.some((choice, index) => index > 0 && fits(value, choice));
    default:
      return true;
  }
}

const TYPEOF: Record<string, string> = { String: 'string', Number: 'number', Boolean: 'boolean', BigInt: 'bigint' };
