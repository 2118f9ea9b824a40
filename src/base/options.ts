import { inspect } from 'node:util';
import { ForklineError } from './errors.js';
import { MAX_DELAY } from './time.js';

/** What one option accepts. `expected` completes the sentence "must be ...". */
export interface Rule {
  expected: string;
  accepts(value: unknown): boolean;
  /** For an option that is itself a set of options. */
  fields?: Record<string, Rule>;
  /** Keeps a refused value out of the error message. */
  secret?: boolean;
}

export type Rules<Options> = { [Name in keyof Options]-?: Rule };

/** Refuses an unknown option or a bad value by name. Returns a copy without the options that are `undefined`. */
export function checkOptions<Options extends object>(
  caller: string,
  options: Options | undefined,
  rules: Record<string, Rule>,
  prefix = '',
): Options {
  if (options === undefined) return bare({} as Options);
  if (!isRecord(options)) throw invalid(`The options of ${caller}`, 'an object', options);
  const checked: Record<string, unknown> = Object.create(null);
  for (const [name, value] of Object.entries(options)) {
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!rule) throw unknownOption(caller, prefix, name, Object.keys(rules));
    if (value === undefined) continue;
    checkValue(`The option "${prefix}${name}" of ${caller}`, value, rule);
    checked[name] =
      rule.fields && isRecord(value) ? checkOptions(caller, value, rule.fields, `${prefix}${name}.`) : value;
  }
  return checked as Options;
}

/** A copy with no prototype, so that what some code has put on `Object.prototype` is never taken for an option. */
export function bare<Options extends object>(options: Options): Options {
  return Object.assign(Object.create(null), options);
}

/** Refuses a bad argument. `subject` starts the sentence, as in "The size given to resize()". */
export function checkValue(subject: string, value: unknown, rule: Rule): void {
  if (rule.accepts(value)) return;
  if (!rule.secret) throw invalid(subject, rule.expected, value);
  throw new ForklineError('ERR_INVALID_OPTION', `${subject} must be ${rule.expected}.`);
}

export function invalid(subject: string, expected: string, received: unknown): ForklineError {
  const shown = inspect(received, { depth: 1, maxArrayLength: 8, maxStringLength: 200, breakLength: Infinity });
  return new ForklineError('ERR_INVALID_OPTION', `${subject} must be ${expected}. Received ${shown}.`);
}

function unknownOption(caller: string, prefix: string, name: string, known: string[]): ForklineError {
  const list = known.map((option) => prefix + option).join(', ');
  return new ForklineError('ERR_INVALID_OPTION', `${caller} has no option "${prefix}${name}". It takes: ${list}.`);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function rule(expected: string, accepts: (value: unknown) => boolean): Rule {
  return { expected, accepts };
}

export function integer(min: number, max: number = Number.MAX_SAFE_INTEGER): Rule {
  const expected = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  const accepts = (value: unknown) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max;
  return rule(`a whole number ${expected}`, accepts);
}

export function either(first: Rule, second: Rule): Rule {
  const accepts = (value: unknown) => first.accepts(value) || second.accepts(value);
  return { ...first, ...second, expected: `${first.expected}, or ${second.expected}`, accepts };
}

export function group(fields: Record<string, Rule>): Rule {
  return { expected: `an object with ${Object.keys(fields).join(', ')}`, accepts: isRecord, fields };
}

export const boolean: Rule = rule('true or false', (value) => typeof value === 'boolean');
export const callable: Rule = rule('a function', (value) => typeof value === 'function');
export const text: Rule = rule(
  'a string that is not empty and has no NUL character',
  (value) => typeof value === 'string' && value !== '' && !value.includes('\0'),
);
export const texts: Rule = rule('an array of strings', (value) => Array.isArray(value) && value.every(text.accepts));
export const abortSignal: Rule = rule('an AbortSignal', (value) => value instanceof AbortSignal);
export const unlimited: Rule = rule('Infinity', (value) => value === Infinity);
export const milliseconds: Rule = either(
  rule(`milliseconds from 0 to ${MAX_DELAY}`, (value) => typeof value === 'number' && value >= 0 && value <= MAX_DELAY),
  unlimited,
);
export const messageBytes: Rule = integer(4096, 2 ** 31 - 1);

/** Whether `for await` takes it. */
export function isIterable(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  return Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value);
}
