import { types } from 'node:util';
import { warnOnce } from '../../base/warnings.js';
import type { Kind } from './kinds.js';
import { Tag } from './nodes.js';
import type { Writer } from './writer.js';

const SHARED_MEMORY =
  'A view of a SharedArrayBuffer was sent as a copy, so neither side sees what the other writes. To share memory ' +
  'with a child, use sharedBuffer(). If a copy is what you mean, send view.slice().';

/** Writes the node of a built-in object that holds no other object. */
export function writeLeaf(kind: Kind, value: object, writer: Writer, encode: (primitive: unknown) => void): void {
  switch (kind) {
    case 'date':
      writer.open(Tag.Date);
      writer.number(Date.prototype.getTime.call(value));
      break;
    case 'regexp':
      writer.open(Tag.RegExp);
      encode((value as RegExp).source);
      writer.label((value as RegExp).flags);
      break;
    case 'url':
      writer.open(Tag.Url);
      writer.label((value as URL).href);
      break;
    case 'boxed':
      writer.open(Tag.Boxed);
      encode(value.valueOf());
      break;
    case 'arraybuffer': {
      const { resizable, maxByteLength } = value as ArrayBuffer;
      writer.open(Tag.ArrayBuffer);
      writer.bytes(new Uint8Array(value as ArrayBuffer));
      encode(resizable ? maxByteLength : null);
      break;
    }
    default: {
      const view = value as Uint8Array;
      if (types.isSharedArrayBuffer(view.buffer)) warnOnce(SHARED_MEMORY);
      writer.open(Tag.View);
      writer.label(viewNameOf(view));
      writer.bytes(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
    }
  }
  writer.close();
}

export function viewNameOf(view: ArrayBufferView): string | undefined {
  return Buffer.isBuffer(view) ? 'Buffer' : (view as Uint8Array)[Symbol.toStringTag];
}

export function writeBigInt(value: bigint, writer: Writer): void {
  writer.open(Tag.BigInt);
  writer.constant(value < 0n);
  writer.label((value < 0n ? -value : value).toString(16));
  writer.close();
}
