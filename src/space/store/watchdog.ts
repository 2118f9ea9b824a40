import { Worker } from 'node:worker_threads';
import { ignore } from '../../base/errors.js';

// The watchdog counts CPU time, so a slow disk or a busy machine is not mistaken for a loop. It sends SIGILL, which no
// exit hook catches and which the parent treats as a crash.
const PROGRAM = `
const { steps, limitMs } = require('node:worker_threads').workerData;
const usedMs = () => { const { user, system } = process.cpuUsage(); return (user + system) / 1000; };
let seen, since;
setInterval(() => {
  const step = Atomics.load(steps, 0);
  if (step !== seen) [seen, since] = [step, usedMs()];
  else if (usedMs() - since > limitMs) process.kill(process.pid, 'SIGILL');
}, 100);`;

/** Ends this process if `task` computes for `limitMs` without calling `step`. Only a thread can stop a native loop. */
export async function unlessStuck<T>(limitMs: number, task: (step: () => void) => T | Promise<T>): Promise<T> {
  const steps = new Int32Array(new SharedArrayBuffer(4));
  const thread = new Worker(PROGRAM, { eval: true, execArgv: [], env: {}, workerData: { steps, limitMs } });
  thread.on('error', ignore);
  try {
    return await task(() => void Atomics.add(steps, 0, 1));
  } finally {
    void thread.terminate();
  }
}
