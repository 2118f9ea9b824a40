/**
 * The tape is the form of values between a parent and its own child: a header, then codes with their operands, and
 * among them the text of its strings in runs. `docs/protocol.md` has the layout. Both ends are one release, so it may
 * change. The codes are an enum because the build writes those out as numbers, which lets V8 make a table of a
 * `switch`.
 */
export enum Code {
  /** A code below this is itself a whole number. */
  FirstString = 128,
  FirstShape = 192,
  Null = 224,
  Undefined = 225,
  True = 226,
  False = 227,
  Int16 = 228,
  Int32 = 229,
  Double = 230,
  Text = 231,
  Repeat = 232,
  Shape = 233,
  Define = 234,
  Keys = 235,
  BareKeys = 236,
  ShortArray = 237,
  Array = 238,
  Seen = 239,
  Open = 240,
  Close = 241,
  Bytes = 242,
  Blob = 243,
  Run = 244,
  ShortText = 245,
}

/** A tape starts with whether any object comes twice, and then two offsets. */
export const CODES_END_AT = 1;
export const FIRST_RUN_AT = 5;
export const TAPE_HEADER_BYTES = 9;
/** A run starts with its code, the offset of the next run, and twice its length, plus one for UTF-16. */
export const RUN_HEADER_BYTES = 9;
/** A string that arrives is a slice of up to this much text, and keeps all of it alive. */
export const RUN_LENGTH = 4096;
/** A string below this length can stand among the codes, and can be repeated. */
export const SHORT_STRING: number = Code.FirstShape - Code.FirstString;
/** How many short strings back a `Repeat` can reach. A power of two. */
export const REPEAT_WINDOW = 4096;
