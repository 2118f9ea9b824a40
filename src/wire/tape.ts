/**
 * The tape is the form of values between a parent and its own child: a header, then codes with their operands, then
 * the text of all its strings in runs. `docs/protocol.md` has the layout. Both ends are one release, so it may change.
 */
export const Code = {
  /** A code below this is itself a whole number. */
  FirstString: 128,
  FirstShape: 192,
  Null: 224,
  Undefined: 225,
  True: 226,
  False: 227,
  Int16: 228,
  Int32: 229,
  Double: 230,
  String: 231,
  Repeat: 232,
  Shape: 233,
  Define: 234,
  Keys: 235,
  BareKeys: 236,
  ShortArray: 237,
  Array: 238,
  Seen: 239,
  Open: 240,
  Close: 241,
  Bytes: 242,
  Blob: 243,
} as const;

export const TAPE_HEADER_BYTES = 5;
/** Strings below this length have it in their code, and can be repeated. */
export const SHORT_STRING: number = Code.FirstShape - Code.FirstString;
/** How many short strings back a `Repeat` can reach. A power of two. */
export const REPEAT_WINDOW = 4096;
