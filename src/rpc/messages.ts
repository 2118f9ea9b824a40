/** The types of frame. `docs/protocol.md` says what each carries. */
export const Type = {
  Call: 1,
  Get: 2,
  Set: 3,
  Each: 4,
  Ping: 5,
  Return: 6,
  Throw: 7,
  Name: 8,
  Blob: 9,
  Links: 10,
  Context: 11,
  Release: 12,
  Pull: 13,
  Item: 14,
  End: 15,
  Fail: 16,
  Cancel: 17,
  Abort: 18,
  Forget: 19,
  Abandon: 20,
  Goodbye: 21,
  // From here on, only between a parent and its child.
  Await: 22,
  Code: 23,
  Promised: 24,
  Notice: 25,
  Hold: 26,
  Stores: 27,
  Kept: 28,
  Unshare: 29,
  Unread: 30,
} as const;

/** The frames that ask for a reply. */
export type Op = (typeof Type)['Call' | 'Get' | 'Set' | 'Each' | 'Ping'];

/** How a value that travels by reference appears on the other side. */
export const Link = {
  Object: 0,
  CallableObject: 1,
  Function: 2,
  Home: 3,
  Address: 4,
  Signal: 5,
  Iterator: 6,
  ByteStream: 7,
  ObjectStream: 8,
  WebStream: 9,
  // From here on, only between a parent and its child.
  Iterable: 10,
  SyncObject: 11,
  SyncFunction: 12,
  HomeMember: 13,
  Buffer: 14,
  Handle: 15,
} as const;

/** Flags for a request, in the `target` of the Context frame before it. All but the first two are family-only. */
export const Flag = {
  Copies: 1,
  NoCopies: 2,
  /** The caller is blocked until the reply comes, and takes its links as sync proxies. */
  Sync: 4,
  /** The request is made inside a sync callback, on which the callee is blocked. */
  Nested: 8,
} as const;

/** What a sync proxy asks of an object, besides calling and setting. `sync/operations.ts` implements them. */
export const Operation = {
  Read: 1,
  Has: 2,
  Keys: 3,
  IsEnumerable: 4,
  Delete: 5,
  Construct: 6,
  Invoke: 7,
  CallBack: 8,
  IsIterable: 9,
  Iterate: 10,
  ToPrimitive: 11,
  ToJson: 12,
  HasInstance: 13,
  Change: 14,
  Stream: 15,
} as const;

/** The `id` of a Context frame names an operation. Ids from this number up are slots that Code frames have filled. */
export const FIRST_CODE_SLOT = 32;
export const CODE_SLOTS = 1024;

/** The served object. */
export const ROOT_ID = 0;
/** The object that a parent calls to start and stop its child. Only a family connection has it. */
export const CONTROL_ID = 1;
export const FIRST_FREE_ID = 2;

/** How many member names each direction remembers. Slot 0 is redefined for every use once the rest are taken. */
export const NAME_SLOTS = 4096;

/** A stream's producer pauses once this many bytes have been sent and not yet consumed. */
export const READ_AHEAD_BYTES: number = 2 * 1024 * 1024;

/**
 * What a child reports to its parent unasked: a warning to emit, a signal it received, a file it loaded, the port of its
 * debugger, or what would be lost if it were killed now.
 */
export type Notice = 'warning' | 'signal' | 'file' | 'port' | 'unfinished';

/** What one end of a connection is. A parent's peer is its child, and a client's is its server. */
export type Role = 'parent' | 'child' | 'client' | 'server';
