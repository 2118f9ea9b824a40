// Whatever goes through the engine is a copy: it may be read later, elsewhere, or more than once.
import { ForklineError, outline } from '../base/errors.js';
import { fromBytes, toBytes } from '../wire/bytes.js';
import { type Parcel, type Receiver, wrapArguments, wrapValue } from '../wire/parcel.js';
import { DecodeFailure } from '../wire/values/refusal.js';
import { tooLarge } from './engine.js';

export function throughEngine(what: string, limit: number): Receiver {
  return { limit, readsTape: false, isStore: true, tooLarge: (size) => tooLarge(what, size, limit) };
}

export function encodeArguments(parcel: Parcel, what: string, limit: number): Buffer {
  if (parcel.links.length > 0) {
    const message = `${what} holds a function, a reference, a stream or a signal, and only copies go through the engine. Use a service for those.`;
    throw new ForklineError('ERR_UNSENDABLE', message);
  }
  const bytes = toBytes(parcel);
  if (bytes.length > limit) throw tooLarge(what, bytes.length, limit);
  return bytes;
}

export function encodeList(values: readonly unknown[], what: string, limit: number): Buffer {
  return encodeArguments(wrapArguments([...values], throughEngine(what, limit)), what, limit);
}

export function decodeList(bytes: Uint8Array): unknown[] {
  try {
    return fromBytes(bytes);
  } catch (thrown) {
    throw thrown instanceof DecodeFailure ? thrown.error : thrown;
  }
}

export type Outcome = [failed: boolean, value: unknown];

/**
 * Always produces an outcome. A value that cannot be sent is replaced by the error that says why, and an error that is
 * too large is truncated.
 */
export function encodeOutcome([failed, value]: Outcome, limit: number, onProblem?: (problem: unknown) => void): Buffer {
  try {
    const parcel = wrapValue(value, throughEngine('The result', limit), 'copy', failed ? 'the thrown value' : 'result');
    return encodeArguments({ ...parcel, nodes: [failed, ...parcel.nodes] }, 'The result', limit);
  } catch (problem) {
    onProblem?.(problem);
    return toBytes(wrapArguments([true, outline(failed && value instanceof Error ? value : problem)]));
  }
}

export function decodeOutcome(bytes: Uint8Array): Outcome {
  try {
    return decodeList(bytes) as Outcome;
  } catch (error) {
    return [true, error];
  }
}
