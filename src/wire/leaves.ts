import type { Kind } from './kinds.js';
import { type Node, Tag } from './nodes.js';
import { snapshot } from './staging.js';

interface Parts {
  value(value: unknown, depth: number): unknown;
  bytes(bytes: Uint8Array): unknown;
}

/** The node of a built-in object that holds no other object. */
export function lowerLeaf(kind: Kind, value: object, parts: Parts): Node {
  switch (kind) {
    case 'date':
      return [Tag.Date, Date.prototype.getTime.call(value)];
    case 'regexp':
      return [Tag.RegExp, parts.value((value as RegExp).source, 0), (value as RegExp).flags];
    case 'url':
      return [Tag.Url, (value as URL).href];
    case 'boxed':
      return [Tag.Boxed, parts.value(value.valueOf(), 0)];
    case 'arraybuffer': {
      const { resizable, maxByteLength } = value as ArrayBuffer;
      return [
        Tag.ArrayBuffer,
        parts.bytes(snapshot(new Uint8Array(value as ArrayBuffer))),
        resizable ? maxByteLength : null,
      ];
    }
    default: {
      const view = value as Uint8Array;
      const type = Buffer.isBuffer(view) ? 'Buffer' : view[Symbol.toStringTag];
      return [Tag.View, type, parts.bytes(snapshot(new Uint8Array(view.buffer, view.byteOffset, view.byteLength)))];
    }
  }
}
