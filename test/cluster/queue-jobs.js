import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export const echo = (value) => value;
export const list = (...values) => values;
export const bytes = (count) => Buffer.alloc(count);
export const counter = () => ({ next: () => 1 });

export async function square(n, ms = 0) {
  await sleep(ms);
  return n * n;
}

export function invert(n) {
  if (n === 0) throw new RangeError('zero');
  return 1 / n;
}

/** Writes its name in the log, and returns the pid of its machine. */
export function note(log, name) {
  appendFileSync(log, `${name}\n`);
  return process.ppid;
}

/** As `note`, but it runs until the log's gate is opened. */
export async function hold(log, name) {
  const machine = note(log, name);
  while (!existsSync(`${log}.open`)) await sleep(10);
  return machine;
}

export function fail(log, name) {
  note(log, name);
  throw Object.assign(new RangeError('out of stock'), { code: 'E_STOCK' });
}

export function crash(log, name) {
  note(log, name);
  process.kill(process.pid, 'SIGKILL');
}

/** Throws until it has run `times` times, and notes when it ran. */
export function flaky(log, times) {
  note(log, Date.now());
  if (readFileSync(log, 'utf8').split('\n').length <= times) throw new Error('not yet');
  return 'at last';
}

export function spin(log) {
  note(log, 'spin');
  for (;;);
}
