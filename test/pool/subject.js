// The module that the pools of these tests serve.
import { existsSync, readFileSync } from 'node:fs';

export { collect } from '../support/gc.js';
export { add, after, ask, states } from '../support/subject.js';

// A test breaks later starts by writing this file.
const { BREAKER } = process.env;
if (BREAKER && existsSync(BREAKER))
  throw Object.assign(new RangeError(readFileSync(BREAKER, 'utf8')), { code: 'E_BROKEN' });

const notes = [];
const ballast = [];
let healthy = true;
let finished = 0;

export const pid = () => process.pid;
export const note = (value) => void notes.push(value);
export const noted = () => notes;
export const die = (code) => process.exit(code);
export const isHealthy = () => healthy;
export const sicken = () => void (healthy = false);
export const grow = (mb) => ballast.push(new Array(mb * 131_072).fill(0.5)) && process.pid;
export const square = (n) => [n * n, process.pid];
export const print = (text) => console.log(text);
export const streamsFinished = () => finished;

/** Runs until the callback's promise settles. */
export async function hold(callback) {
  await callback(process.pid);
  return process.pid;
}

export function fail() {
  throw Object.assign(new TypeError('no good', { cause: new Error('the root') }), { code: 'E_MINE', detail: [1] });
}

export function counter() {
  let count = 0;
  return { next: () => ++count, pid };
}

export async function* count(failAt) {
  try {
    for (let n = 0; n !== failAt; n++) yield n;
    throw new RangeError('midway');
  } finally {
    finished++;
  }
}

export async function read(stream, callback) {
  for await (const _ of stream) await callback(process.pid);
}
