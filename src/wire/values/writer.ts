import { ForklineError } from '../../base/errors.js';
import type { Shape } from './shapes.js';

/** Takes down what an `Encoder` finds, in one of the two forms. It decides nothing about how a value travels. */
export interface Writer {
  readonly blobs: readonly Uint8Array[];
  number(value: number): void;
  string(value: string): void;
  constant(value: boolean | null | undefined): void;
  /** A name or a text of the node's own, which is never a node itself. */
  label(text: string | undefined): void;
  /** Copies the bytes. */
  bytes(bytes: Uint8Array): void;
  /** The object that began as the message's nth. */
  seen(index: number): void;
  /** Starts a node, whose fields follow until `close`. */
  open(tag: number): void;
  close(): void;
  /** Starts an array. Its items follow, and then `leave`. */
  array(length: number): void;
  /** Starts a plain object. Its values follow, and then `leave`. */
  record(keys: readonly string[], shape: Shape | undefined, bare: boolean, depth: number): void;
  leave(): void;
}

/** A writer throws this as soon as it has taken down more than its limit. */
export class Overflow {}

export function tooLarge(size: string, limit: number): ForklineError {
  const message = `A message of ${size} bytes is over the limit of ${limit}. Stream it, or raise maxMessageBytes.`;
  return new ForklineError('ERR_LIMIT', message);
}
