// A module to serve, with a method for each state that a child can be caught in.
import { spawn as start } from 'node:child_process';
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Nothing here lasts for ever, in case a test is itself killed. */
const LONG_MS = 60_000;

export const add = (a, b) => a + b;
export const after = (ms, value) => sleep(ms, value);
export const ask = async (callback) => `heard ${await callback()}`;
export const say = (value) => void writeSync(1, `${JSON.stringify(value)}\n`);
export const sayOnExit = (value) => void process.on('exit', () => say(value));
export const listen = async () => void (await once(createServer().listen(0, '127.0.0.1'), 'listening'));

export const states = {
  idle() {},
  'running a timer': () => void setTimeout(() => {}, LONG_MS),
  spinning() {
    for (const end = Date.now() + LONG_MS; Date.now() < end; );
  },
  'in a native call': () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LONG_MS),
  'ignoring signals'() {
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => {});
    states['running a timer']();
  },
  stopped: () => void process.kill(process.pid, 'SIGSTOP'),
  'stuck in an exit hook': () => void process.on('exit', states.spinning),
  'unable to exit'() {
    process.exit = () => {};
    states['running a timer']();
  },
};

/** Calls `entering` on the way in, since some states never answer. */
export function enter(state, entering) {
  entering().catch(() => {});
  states[state]();
}

/** Resolves to the pid of a `sleep` that a shell has started. Both ignore SIGTERM. On Windows it is a Node that waits. */
export async function startSleep() {
  if (process.platform === 'win32') return start(process.execPath, ['-e', 'setTimeout(() => {}, 60_000)']).pid;
  const shell = start('/bin/sh', ['-c', 'trap "" TERM; sleep 60 & echo $!; wait'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  return Number((await once(shell.stdout, 'data'))[0]);
}

let inner;

/** Starts a chain of workers below this one, and leaves each in `state`. Resolves to their pids. */
export async function nest(levels, state = 'idle') {
  if (levels === 0) return [];
  const { spawn } = await import('forkline');
  inner = await spawn(import.meta.url);
  const below = await inner.object.nest(levels - 1, state);
  await new Promise((resolve) => inner.object.enter(state, resolve).catch(() => {}));
  return [inner.pid, ...below];
}

export const sayOnInnerExit = (value) => inner.object.sayOnExit(value);
