// What decides, beside a value itself, how it travels.

/**
 * Where a value stands, which decides what becomes of an object with methods.
 * - `argument`: a plain one is copied with its functions linked, and an instance is refused.
 * - `callback`: as in an argument, but an instance is linked, since the library that calls cannot wrap it in `ref`.
 * - `result`: it is linked.
 * - `copy`: nothing is linked, and an instance is reduced to its data.
 */
export type Mode = 'argument' | 'callback' | 'result' | 'copy';

/** What the two ends have agreed on, for all messages or for one. */
export interface Terms {
  /** The receiver reads tapes, as only this process's own parent or child does. */
  readonly readsTape?: boolean;
  /** With `false`, errors go without their frames. */
  readonly stacks?: boolean | undefined;
  /** An instance is reduced to its data in every mode. */
  readonly copies?: boolean | undefined;
  /** Links arrive as sync proxies, which can stand for any object. */
  readonly syncLinks?: boolean | undefined;
  /** The receiver refuses references, so no advice should name them. */
  readonly isStore?: boolean | undefined;
  /** For a sync call: the parcel lists its objects, since the reply may name them. */
  readonly listsObjects?: boolean | undefined;
  /** For the reply: the copies that stand for the caller's own objects, with their numbers. */
  readonly originals?: Map<object, number> | undefined;
}
