// The settings that decide how a value is sent.

/**
 * The role of a value, which decides how an object with methods is sent. "Linked" means sent by reference.
 * - `argument`: a plain object is copied with its functions linked, and an instance is refused.
 * - `callback`: as in an argument, but an instance is linked, since the calling library cannot wrap it in `ref`.
 * - `result`: the object is linked.
 * - `copy`: nothing is linked, and an instance is reduced to its data.
 */
export type Mode = 'argument' | 'callback' | 'result' | 'copy';

/** What the two ends have agreed on, for all messages or for one. */
export interface Terms {
  readonly readsTape?: boolean;
  /** The receiver is this process's own parent or child, and so can be given shared buffers. */
  readonly isFamily?: boolean | undefined;
  /** The option `handles`. Undefined for a kind of message that carries no handle even with that option. */
  readonly handles?: boolean | undefined;
  /** The receiver is a client or a server, which is not told where this process keeps its error classes. */
  readonly isStranger?: boolean | undefined;
  /** With `false`, errors are sent without their stack frames. */
  readonly stacks?: boolean | undefined;
  /** An instance is reduced to its data in every mode. */
  readonly copies?: boolean | undefined;
  /** Links arrive as sync proxies, which can stand for any object. */
  readonly syncLinks?: boolean | undefined;
  /** The receiver refuses references, so error messages must not suggest `ref`. */
  readonly isStore?: boolean | undefined;
  /** For a tuple: gives the URL that is stored in place of a proxy, or throws a `Refusal`. */
  readonly addressOf?: ((proxy: object) => URL) | undefined;
  /** For a sync call: the parcel lists its objects, since the reply may refer to them by number. */
  readonly listsObjects?: boolean | undefined;
  /** For the reply: the copies that stand for the caller's own objects, with their numbers. */
  readonly originals?: Map<object, number> | undefined;
}
