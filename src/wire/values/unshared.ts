// What happens to a shared buffer or a handle that cannot be sent.
import { types } from 'node:util';
import { Refusal } from './refusal.js';
import { sharing } from './sharing.js';
import type { Terms } from './terms.js';

export function sharedBufferRefusal(value: object): Refusal {
  const isView = ArrayBuffer.isView(value);
  const copy = !isView ? 'buffer.slice(0)' : Buffer.isBuffer(value) ? 'Buffer.from(view)' : 'view.slice()';
  const what = `${isView ? 'a view of ' : ''}a sharedBuffer(), which is shared only in calls between a parent and its child`;
  return new Refusal(what, `For a copy, send ${copy}`);
}

export function handleRefusal({ isFamily, handles }: Terms): Refusal {
  const what = 'marked by transfer()';
  if (isFamily && handles === false)
    return new Refusal(`${what}, and the worker was started without "handles"`, 'Give it the option "handles: true"');
  return new Refusal(
    `${what}, which works only in the arguments and the result of a call between a parent and its child`,
    'Pass it in such a call',
  );
}

/** Closes the marked sockets in values that could not be sent. It runs no getter. */
export function abandonHandlesIn(values: readonly unknown[]): void {
  const found = new Set(values);
  for (const value of found) {
    if (typeof value !== 'object' || value === null || types.isProxy(value) || ArrayBuffer.isView(value)) continue;
    const marked = sharing.handles?.get(value);
    const prototype = Object.getPrototypeOf(value);
    if (marked) marked.abandon();
    else if (types.isMap(value) || types.isSet(value)) value.forEach((item) => void found.add(item));
    // The fields of an instance may lead anywhere, such as to a socket that waits for another call.
    else if (Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null)
      for (const key of Object.keys(value)) found.add(Object.getOwnPropertyDescriptor(value, key)?.value);
  }
}
