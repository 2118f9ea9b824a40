import { ForklineError } from '../../base/errors.js';
import { checkValue, rule } from '../../base/options.js';
import { bufferTable } from './buffer-table.js';

const size = rule('a whole number of bytes, from 0', (value) => Number.isInteger(value) && (value as number) >= 0);

/** An `ArrayBuffer` of zeros. It and its views reach a child or the parent as the same memory, and not as a copy. */
export function sharedBuffer(byteLength: number): ArrayBuffer {
  checkValue('The byteLength given to sharedBuffer()', byteLength, size);
  const { MAX_LENGTH } = process.getBuiltinModule('node:buffer').constants;
  if (byteLength > MAX_LENGTH) {
    const message = `The byteLength given to sharedBuffer() is ${byteLength}, and a buffer can have ${MAX_LENGTH} bytes. Use several.`;
    throw new ForklineError('ERR_LIMIT', message);
  }
  return bufferTable().create(byteLength);
}
