// Most messages are a few numbers and short strings. These are written straight into the frame and read straight out
// of it, as a run of MessagePack values, with no tree in between and without loading msgpackr.
import { protocolError } from '../../base/errors.js';
import { isScalar } from '../values/nodes.js';

/** The most bytes that the values can take as scalars, or -1 if one of them is not a scalar. */
export function scalarBound(values: readonly unknown[]): number {
  let bound = 0;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (!isScalar(value)) return -1;
    bound += typeof value === 'string' ? 3 + 3 * value.length : 9;
  }
  return bound;
}

/** Returns the offset after the last byte written. */
export function writeScalars(buffer: Buffer, start: number, values: readonly unknown[]): number {
  let at = start;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value === 'number') at = writeNumber(buffer, at, value);
    else if (typeof value === 'string') at = writeString(buffer, at, value);
    else if (value === undefined) at = buffer.writeUIntBE(0xd40000, at, 3);
    else buffer[at++] = value === null ? 0xc0 : value ? 0xc3 : 0xc2;
  }
  return at;
}

export function readScalars(buffer: Buffer, start: number, end: number): unknown[] {
  let values: unknown[] | undefined;
  let at = start;
  while (at < end) {
    const token = buffer[at++] as number;
    let value: unknown = token;
    if (token >= 0x80) {
      const width = widthOf(token, buffer, at, end);
      if (at + width > end) throw protocolError('a value that is cut short');
      value = readScalar(token, buffer, at, width);
      at += width;
    }
    // Most messages have one value, and the first `push` on an empty array would allocate room for 17.
    if (values) values.push(value);
    else values = [value];
  }
  return values ?? [];
}

function writeNumber(buffer: Buffer, at: number, value: number): number {
  if ((value & 0x7f) === value) {
    buffer[at] = value;
    return at + 1;
  }
  if ((value | 0) !== value) {
    buffer[at] = 0xcb;
    return buffer.writeDoubleBE(value, at + 1);
  }
  buffer[at] = 0xd2;
  buffer[at + 1] = value >> 24;
  buffer[at + 2] = value >> 16;
  buffer[at + 3] = value >> 8;
  buffer[at + 4] = value;
  return at + 5;
}

function writeString(buffer: Buffer, at: number, value: string): number {
  // A loop beats the call into native code while the text is short and ASCII.
  let size = 0;
  if (value.length <= 32) {
    for (; size < value.length && value.charCodeAt(size) < 0x80; size++) buffer[at + 3 + size] = value.charCodeAt(size);
  }
  if (size < value.length) size = buffer.write(value, at + 3);
  buffer[at] = 0xda;
  buffer[at + 1] = size >> 8;
  buffer[at + 2] = size;
  return at + 3 + size;
}

function readString(buffer: Buffer, start: number, end: number): string {
  // As in writing, a loop wins only while the text is short and ASCII.
  if (end - start > 8) return buffer.toString('utf8', start, end);
  let text = '';
  for (let at = start; at < end; at++) {
    const byte = buffer[at] as number;
    if (byte >= 0x80) return buffer.toString('utf8', start, end);
    text += String.fromCharCode(byte);
  }
  return text;
}

function widthOf(token: number, buffer: Buffer, at: number, end: number): number {
  switch (token) {
    case 0xd2:
      return 4;
    case 0xda:
      return at + 2 > end ? 2 : 2 + (((buffer[at] as number) << 8) | (buffer[at + 1] as number));
    case 0xcb:
      return 8;
    case 0xd4:
      return 2;
    case 0xc0:
    case 0xc2:
    case 0xc3:
      return 0;
    default:
      throw protocolError('an unknown kind of scalar');
  }
}

function readScalar(token: number, buffer: Buffer, at: number, width: number): unknown {
  switch (token) {
    case 0xd2:
      return buffer.readInt32BE(at);
    case 0xda:
      return readString(buffer, at + 2, at + width);
    case 0xcb:
      return buffer.readDoubleBE(at);
    case 0xd4:
      return undefined;
    default:
      return token === 0xc0 ? null : token === 0xc3;
  }
}
