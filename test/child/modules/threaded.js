import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { threadId } from 'node:worker_threads';
import { block } from '../../support/wait.js';

export const echo = (value) => value;
export const exit = (code) => process.exit(code);
export const giveFunction = () => echo;

/** Says that it has begun, and holds its thread until the other file is there. */
export function meet(mine, theirs) {
  writeFileSync(mine, '');
  while (!existsSync(theirs)) block(2);
  return { pid: process.pid, threadId };
}

export function spin(ms = Infinity) {
  for (const end = performance.now() + ms; performance.now() < end; );
}

export function fail() {
  throw Object.assign(new RangeError('too far', { cause: new TypeError('inner') }), { code: 'E_FAR', at: [1n] });
}

export function throwInTimer() {
  return new Promise(() => setTimeout(() => fail()));
}

export class Resource {
  constructor(log) {
    this.log = log;
  }
  [Symbol.dispose]() {
    appendFileSync(this.log, 'closed ');
  }
}
