// Shared buffers and handles, which the system passes from one process to another. Their code loads on first use.
import { shared } from '../../base/shared-state.js';

/** A socket or a server that `transfer` has marked. */
export interface Marked {
  /** A call will send the handle. It calls `drop` when it has settled. */
  hold(): void;
  drop(): void;
  /** Every child of a source gets the handle, if more than one can. */
  keep(): void;
  /** Closes a socket that is still here, unless a call holds it. */
  abandon(): void;
}

/** Each table is undefined until its first use, so that a program without them pays for no look-up. */
interface Sharing {
  buffers?: { idOf(buffer: object): string | undefined } | undefined;
  handles?: WeakMap<object, Marked> | undefined;
}

export const sharing: Sharing = shared('sharing', () => ({ buffers: undefined, handles: undefined }));

/** The id of a shared buffer, or of the one under a view. It is the same in every process. */
export function sharedIdOf(value: object): string | undefined {
  return sharing.buffers?.idOf(ArrayBuffer.isView(value) ? value.buffer : value);
}

export function isHandle(value: unknown): boolean {
  return sharing.handles?.has(value as object) === true;
}

export function tellHandles(links: readonly object[], verb: keyof Marked): void {
  if (sharing.handles) for (const link of links) sharing.handles.get(link)?.[verb]();
}
