/**
 * A tape is the quicker encoding of values: a header, then codes with their operands, interleaved with runs of string
 * text. `docs/protocol.md` has the layout. Peers of different releases send it to each other, so a change to it needs
 * a new flag in the handshake. The build inlines this enum as numbers, which lets V8 compile a `switch` to a jump table.
 */
export enum Code {
  /** A code below this is a small integer, whose value is the code. */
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

/** A tape starts with a flag for whether any object appears twice, and then these two offsets. */
export const CODES_END_AT = 1;
export const FIRST_RUN_AT = 5;
export const TAPE_HEADER_BYTES = 9;
/** A run starts with its code, the offset of the next run, and twice its length, plus one for UTF-16. */
export const RUN_HEADER_BYTES = 9;
/** A decoded string is a slice of a run of up to this many characters, and keeps the whole run in memory. */
export const RUN_LENGTH = 4096;
/** A string below this length can be written inline among the codes, or as a `Repeat`. */
export const SHORT_STRING: number = Code.FirstShape - Code.FirstString;
/** How many short strings back a `Repeat` can reach. A power of two. */
export const REPEAT_WINDOW = 4096;
