// The requests that a subspace and a transaction have in common. Each checks its input, and throws if it is bad.
import { abortSignal, boolean, checkOptions, milliseconds, type Rule, type Rules, rule } from '../base/options.js';
import type { Destination, Link, Pending } from './link.js';
import { encodeTemplate } from './match.js';
import { Op } from './messages.js';
import { snapshotTuple, weigh } from './tuple.js';
import type { WaitOptions, WriteOptions } from './types.js';

export const ttlRule: Rule = rule('milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0);
export const waitRules: Rules<WaitOptions> = { timeout: milliseconds, signal: abortSignal };
const writeRules: Rules<WriteOptions> = { ttl: ttlRule, ephemeral: boolean };

export function write(
  link: Link,
  destination: Destination,
  tuple: unknown,
  options?: WriteOptions,
  convert?: Pending['convert'],
): Pending {
  const { ttl, ephemeral } = checkOptions('write()', options, writeRules);
  const copy = snapshotTuple(tuple, link.maxBytes);
  return link.ask(ephemeral ? Op.WriteEphemeral : Op.Write, destination, copy, ttl, weigh(copy), convert);
}

export function pulse(link: Link, destination: Destination, tuple: unknown): Pending {
  const copy = snapshotTuple(tuple, link.maxBytes);
  return link.ask(Op.Pulse, destination, copy, undefined, weigh(copy));
}

export function search(link: Link, op: number, destination: Destination, template: unknown, ttl?: number): Pending {
  const encoded = encodeTemplate(template);
  return link.ask(op, destination, encoded, ttl, weigh(encoded));
}

/** For a method that must reject and not throw, without the extra turns that an async function's promise takes. */
export function promised<T>(task: () => Promise<unknown>): Promise<T> {
  try {
    return task() as Promise<T>;
  } catch (error) {
    return Promise.reject(error);
  }
}
