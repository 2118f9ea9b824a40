// Objects with native state that the child can construct again, because that state is only their options.
import { AsyncLocalStorage } from 'node:async_hooks';
import { isDeepStrictEqual } from 'node:util';
import { privateFieldsOf } from '../../platform/node/inspector.js';

type Options = Record<string, unknown>;
type Formatter = Record<string, (...args: unknown[]) => unknown> & { resolvedOptions(): Options };

const DATES = [Date.UTC(2001, 1, 3, 4, 5, 6, 7), Date.UTC(1999, 10, 23, 12, 45), Date.UTC(2020, 6, 1)];
const NUMBERS = [0, 1, -0.123456, 2.5, 1234.5678, 98_765_432.1];
const WIDTHS = ['numeric', '2-digit'];
/**
 * Other values to try. `resolvedOptions()` reports these as the locale's pattern has them, not as they were given, and
 * even takes the m of the German "um" for minutes.
 */
const CHOICES: Record<string, unknown[]> = {
  hourCycle: [undefined],
  hour12: [undefined],
  second: [undefined],
  month: [...WIDTHS, 'long', 'short', 'narrow'],
  day: [...WIDTHS, undefined],
  hour: [...WIDTHS, undefined],
  minute: [...WIDTHS, undefined],
};

/** The class and the arguments that make an object like this one. */
export function recipeFor(value: object): unknown[] | undefined {
  const prototype: object | null = Object.getPrototypeOf(value);
  const Class: unknown = prototype && Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof Class !== 'function' || Class === Object) return undefined;
  if (Class === TextEncoder) return [Class];
  if (Class === TextDecoder) {
    const { encoding, fatal, ignoreBOM } = value as InstanceType<typeof TextDecoder>;
    return [Class, encoding, { fatal, ignoreBOM }];
  }
  if (Class === AsyncLocalStorage) return [Class, optionsOf(value as AsyncLocalStorage<unknown>)];
  if (Reflect.get(Intl, Class.name) !== Class || !('resolvedOptions' in value)) return undefined;
  const original = value as Formatter;
  const { locale, ...resolved } = original.resolvedOptions();
  const wanted = samplesOf(original);
  for (const options of Class === Intl.DateTimeFormat ? variantsOf(resolved, Object.keys(CHOICES)) : [resolved]) {
    if (isDeepStrictEqual(samplesOf(Reflect.construct(Class, [locale, options])), wanted))
      return [Class, locale, options];
  }
  return undefined;
}

/** `AsyncLocalStorage` has these two options from Node 24 on. It returns `defaultValue` wherever no store is set. */
function optionsOf(storage: AsyncLocalStorage<unknown>): Options {
  const name: unknown = Reflect.get(storage, 'name');
  return name === undefined
    ? {}
    : { name, defaultValue: Object.fromEntries(privateFieldsOf(storage))['#defaultValue'] };
}

/** Whether a value is an `AsyncLocalStorage` that has a store at this moment, which a new one lacks. */
export function hasStore(value: object): boolean {
  return value instanceof AsyncLocalStorage && value.getStore() !== optionsOf(value).defaultValue;
}

function samplesOf(formatter: Formatter): unknown[] {
  if (formatter instanceof Intl.DateTimeFormat) return DATES.map((date) => formatter.format(date));
  return formatter instanceof Intl.NumberFormat ? NUMBERS.map((number) => formatter.format(number)) : [];
}

function* variantsOf(options: Options, [key, ...others]: string[]): Iterable<Options> {
  if (key === undefined) return yield options;
  const choices = key in options ? new Set([options[key], ...(CHOICES[key] as unknown[])]) : [undefined];
  for (const choice of choices) yield* variantsOf(key in options ? { ...options, [key]: choice } : options, others);
}
