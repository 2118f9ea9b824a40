import { ForklineError } from '../../base/errors.js';
import type { Shape } from './shapes.js';

/** Records what an `Encoder` finds, as a tree or a tape. It decides nothing about how a value travels. */
export interface Writer {
  readonly blobs: readonly Uint8Array[];
  number(value: number): void;
  string(value: string): void;
  constant(value: boolean | null | undefined): void;
  /** Writes a string that is part of the node, such as a class name. Unlike `string`, it never becomes a node. */
  label(text: string | undefined): void;
  /** Copies the bytes. */
  bytes(bytes: Uint8Array): void;
  /** Writes a back-reference to the message's nth object. */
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

/** A writer throws this as soon as its output exceeds its limit. */
export class Overflow {}

export function tooLarge(size: string, limit: number): ForklineError {
  const message = `A message of ${size} bytes is over the limit of ${limit}. Stream it, or raise maxMessageBytes.`;
  return new ForklineError('ERR_LIMIT', message);
}
