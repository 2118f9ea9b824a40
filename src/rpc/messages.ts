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
  Await: 22,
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
} as const;

/** The served object. */
export const ROOT_ID = 0;
/** What a parent starts and stops its child with. No other connection has it. */
export const CONTROL_ID = 1;
export const FIRST_FREE_ID = 2;

/** How many member names each direction remembers. Slot 0 is redefined for every use once the rest are taken. */
export const NAME_SLOTS = 4096;

/** A stream's producer stops once this much has been sent and not taken. */
export const READ_AHEAD_BYTES: number = 2 * 1024 * 1024;
