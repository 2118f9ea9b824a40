import type { AsyncResource } from 'node:async_hooks';
import type { Frame } from '../wire/frames/frame.js';
import type { Sealed } from '../wire/sealed.js';
import type { Identities } from '../wire/values/decoder.js';
import { isScalar, NONE } from '../wire/values/nodes.js';
import { DecodeFailure } from '../wire/values/refusal.js';
import { MAX_TOKENS, type Tokens } from './context.js';
import type { FrameStream } from './frame-stream.js';
import type { Member } from './member.js';
import { Flag } from './messages.js';

export interface Releasable {
  release(): void;
  /** The member whose call returned this entry. */
  origin?: Member | undefined;
  /** If the entry has this field, it is set to the async context of the call that delivered the entry. */
  context?: AsyncResource | undefined;
  /** Only a handle has this. Call it before the user's code gets the message. It throws if the handle has not come. */
  deliver?(): void;
}

/** Readies the handles among a message's entries. If one has not come, closes them all and returns why. */
export function deliverHandles(entries: readonly Releasable[]): DecodeFailure | undefined {
  try {
    for (const entry of entries) entry.deliver?.();
    return undefined;
  } catch (error) {
    closeHandles(entries);
    return new DecodeFailure(error);
  }
}

export function closeHandles(entries: readonly Releasable[]): void {
  for (const entry of entries) if (entry.deliver) entry.release();
}

/** Reads whole messages: keeps the links and tokens that precede a message, and decodes its values with them. */
export class MessageReader {
  #links: readonly unknown[] = NONE;
  /** The table entries that the current message has added. */
  #fresh: readonly Releasable[] = NONE;
  /** The size of the shared memory that the current message has brought. */
  #mappedBytes = 0;
  #tokens: Tokens;
  #stores: Sealed | undefined;
  /** `flags` and `operation` come from the last Context frame, and apply to the request after it. */
  flags = 0;
  operation = 0;
  /** Whether a registered class's `decode` may be running. */
  isDecoding = false;

  constructor(private readonly frames: FrameStream) {}

  keepLinks(links: readonly unknown[], fresh: readonly Releasable[], mappedBytes: number): void {
    this.#mappedBytes = mappedBytes;
    this.#links = links;
    this.#fresh = fresh;
  }

  keepContext(frame: Frame): void {
    const { isFamily } = this.frames;
    this.flags = isFamily ? frame.target : frame.target & (Flag.Copies | Flag.NoCopies);
    this.operation = isFamily ? frame.id : 0;
    if (frame.end === frame.start) return;
    this.#tokens = this.frames.scalars(frame).slice(0, MAX_TOKENS).map(String).filter(isScalar);
  }

  keepStores(frame: Frame): void {
    this.#stores = this.frames.sealed(frame);
  }

  takeStores(): Sealed | undefined {
    const stores = this.#stores;
    this.#stores = undefined;
    return stores;
  }

  /** Also resets `flags` and `operation`, so read those first. */
  takeTokens(): Tokens {
    const tokens = this.#tokens;
    this.flags = this.operation = 0;
    this.#tokens = undefined;
    return tokens;
  }

  /** The size of a message that has not been decoded yet. */
  sizeOf(frame: Frame): number {
    return this.frames.sizeOf(frame) + (this.#links.length > 0 ? this.#mappedBytes : 0);
  }

  /** The one value of a frame, or a `DecodeFailure`. */
  value(frame: Frame, context?: AsyncResource, identities?: Identities): unknown {
    const values = this.values(frame, context, identities);
    return values instanceof DecodeFailure ? values : values[0];
  }

  /** A registered class's `decode` runs in the async context `context`. */
  values(frame: Frame, context?: AsyncResource, identities?: Identities): unknown[] | DecodeFailure {
    const { frames } = this;
    const links = this.#links;
    this.#links = NONE;
    if (links.length > 0) for (const entry of this.#fresh) if ('context' in entry) entry.context = context;
    this.isDecoding = true;
    try {
      const values = context
        ? context.runInAsyncScope(frames.values, frames, frame, links, identities)
        : frames.values(frame, links, identities);
      if (identities?.received && links.length > 0) dropLinks(identities.received, new Set(links));
      return values;
    } catch (thrown) {
      if (thrown instanceof DecodeFailure) return thrown;
      throw thrown;
    } finally {
      this.isDecoding = false;
    }
  }

  /**
   * Finishes reading a message, and returns the table entries that it has added. If its values are not delivered, those
   * are released without waiting for garbage collection.
   */
  conclude(delivered: boolean, origin?: Member): readonly Releasable[] {
    const fresh = this.#fresh;
    if (fresh.length === 0) return fresh;
    this.#fresh = NONE;
    for (const entry of fresh) {
      if (delivered) entry.origin = origin;
      else entry.release();
    }
    return fresh;
  }

  /** Drops a message without decoding it. */
  skip(): void {
    this.#links = NONE;
    this.frames.takeBlobs();
    this.conclude(false);
  }
}

/** Excludes links from write-back: a value passed by reference is not a copy, and may be this process's own object. */
function dropLinks(received: unknown[], links: Set<unknown>): void {
  for (let number = 0; number < received.length; number++)
    if (links.has(received[number])) received[number] = undefined;
}
