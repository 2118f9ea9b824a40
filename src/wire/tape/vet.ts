import { protocolError } from '../../base/errors.js';
import { ARRAY_BYTES, BOXED_BYTES, type Budget, bytesOfRecord, bytesOfShape, ELEMENT_BYTES } from '../memory/budget.js';
import { type Builder, strangersBuilders } from '../values/builders.js';
import { MAX_DEPTH } from '../values/nodes.js';
import {
  CODES_END_AT,
  Code,
  FIRST_RUN_AT,
  REPEAT_WINDOW,
  RUN_HEADER_BYTES,
  SHORT_STRING,
  TAPE_HEADER_BYTES,
} from './tape.js';

/** Stands for the count of missing values in a node, which ends at `Close`, and at the top level. */
const UNCOUNTED = -1;

/**
 * Validates a stranger's tape before the reader sees it, and spends what its arrays, objects and strings will take of the
 * heap. After this the reader stays inside the frame, only moves forwards, and allocates nothing that the tape lacks.
 */
export function vetTape(bytes: Buffer, view: DataView, start: number, end: number, budget: Budget): void {
  if (end - start <= TAPE_HEADER_BYTES) throw cutShort();
  const codesEnd = start + view.getUint32(start + CODES_END_AT, true);
  if (codesEnd > end || codesEnd <= start + TAPE_HEADER_BYTES) throw cutShort();
  const shapes: Builder[] = [];
  /** For each container that is open, how many values its parent still misses. */
  const outer: number[] = [];
  let missing = UNCOUNTED;
  let at = start + TAPE_HEADER_BYTES;
  let nextRun = start + view.getUint32(start + FIRST_RUN_AT, true);
  /** How many characters the strings since the last run have taken, and how many short strings there have been. */
  let characters = 0;
  let shorts = 0;
  let heap = 0;

  while (at < codesEnd) {
    const code = bytes[at++] as number;
    /** How many values follow as this one's own. */
    let inner = 0;
    let shape: Builder | undefined;
    if (code < Code.FirstString) {
      // A small integer is its own code.
    } else if (code < Code.FirstShape) {
      const length = code - Code.FirstString;
      at += length;
      if (length > 0) shorts++;
      heap += BOXED_BYTES + length;
    } else if (code < Code.Null) shape = shapes[code - Code.FirstShape] ?? noSuch('shape');
    else {
      const width = WIDTHS[code - Code.Null] ?? noSuch('kind of value');
      if (at + width > codesEnd) throw cutShort();
      const operand = width === 1 ? (bytes[at] as number) : width === 4 ? view.getUint32(at, true) : 0;
      at += width;
      switch (code) {
        case Code.Int32:
        case Code.Double:
          heap += BOXED_BYTES;
          break;
        case Code.ShortText:
        case Code.Text:
          if (operand === 0 || (code === Code.ShortText && operand >= SHORT_STRING)) noSuch('text');
          if (code === Code.ShortText) shorts++;
          characters += operand;
          heap += BOXED_BYTES + 2 * operand;
          break;
        case Code.Repeat:
          if (view.getUint16(at - 2, true) >= Math.min(shorts, REPEAT_WINDOW)) noSuch('text');
          break;
        case Code.Shape:
          shape = shapes[view.getUint16(at - 2, true)] ?? noSuch('shape');
          break;
        case Code.Define: {
          const size = view.getUint32(at - 4, true);
          if (size % 4 !== 0 || at + size > codesEnd) throw cutShort();
          // The keys are parsed here, so their memory is spent first.
          budget.spend(ELEMENT_BYTES * size);
          shapes.push((shape = strangersBuilders.at(bytes, view, at - 8)));
          heap += bytesOfShape(shape.keys.length);
          at += size;
          break;
        }
        case Code.Keys:
        case Code.BareKeys:
          inner = 2 * operand;
          heap += bytesOfShape(operand) + bytesOfRecord(operand, code === Code.BareKeys);
          break;
        case Code.ShortArray:
        case Code.Array:
          inner = operand;
          heap += ARRAY_BYTES + ELEMENT_BYTES * operand;
          break;
        case Code.Bytes:
          at += operand;
          break;
        case Code.Open:
          inner = UNCOUNTED;
          break;
        case Code.Close:
          if (missing !== UNCOUNTED || outer.length === 0) noSuch('node');
          missing = outer.pop() as number;
          while (missing === 0) missing = outer.pop() as number;
          continue;
        case Code.Run:
          if (--at !== nextRun) noSuch('text');
          at = endOfRun(view, start, at, codesEnd, characters);
          nextRun = start + view.getUint32(nextRun + 1, true);
          characters = 0;
          continue;
      }
    }
    if (shape) {
      inner = shape.keys.length;
      heap += bytesOfRecord(inner, shape.bare);
    }
    if (missing > 0) missing--;
    else heap += ELEMENT_BYTES;
    if (inner !== 0) {
      // A string or a number inside the deepest container allowed can be a node of its own.
      if (outer.push(missing) > MAX_DEPTH + 2) throw protocolError(`a value nested over ${MAX_DEPTH} levels deep`);
      missing = inner;
    }
    while (missing === 0) missing = outer.pop() as number;
  }

  if (at !== codesEnd || outer.length > 0) throw cutShort();
  // The last run comes after the codes.
  if (characters > 0 && nextRun !== at) noSuch('text');
  if ((characters > 0 ? endOfRun(view, start, at, end, characters) : at) !== end)
    throw protocolError('a value that does not fill its frame');
  budget.spend(heap);
}

/** Where the run at `at` ends. It must hold just the characters that the strings before it have taken. */
function endOfRun(view: DataView, start: number, at: number, limit: number, characters: number): number {
  if (at + RUN_HEADER_BYTES > limit) throw cutShort();
  const header = view.getUint32(at + 5, true);
  const wide = header & 1;
  if (characters === 0 || header >>> 1 !== characters) noSuch('text');
  const end = at + RUN_HEADER_BYTES + (wide & ~(at - start)) + characters * (1 + wide);
  if (end > limit) throw cutShort();
  return end;
}

function cutShort(): Error {
  return protocolError('a value that is cut short');
}

function noSuch(what: string): never {
  throw protocolError(`a ${what} that its tape does not have`);
}

/** How many bytes of operands follow each code from `Null` on. */
const WIDTHS: number[] = new Array(Code.ShortText - Code.Null + 1).fill(0);
for (const code of [Code.ShortArray, Code.ShortText, Code.Open]) WIDTHS[code - Code.Null] = 1;
for (const code of [Code.Int16, Code.Repeat, Code.Shape]) WIDTHS[code - Code.Null] = 2;
for (const code of [Code.Int32, Code.Text, Code.Keys, Code.BareKeys, Code.Array, Code.Seen, Code.Bytes])
  WIDTHS[code - Code.Null] = 4;
for (const code of [Code.Double, Code.Define]) WIDTHS[code - Code.Null] = 8;
