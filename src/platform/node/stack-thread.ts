// A thread that tells where the main thread is. The inspector interrupts running JavaScript, a regular expression
// included, and evaluates an expression on top of its stack. An error made there has the frames of the interrupted code,
// with source maps applied as for any error. No debugger is enabled, so no code is deoptimized, and no port is opened.
import { STACKS_FD } from '../inherited.js';

/** The script name of the frames that the question adds to the stack. */
export const QUESTION_SCRIPT = 'forkline:stack';
const MAX_FRAMES = 64;

const QUESTION = `{
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = ${MAX_FRAMES};
  try { String(new Error().stack); } finally { Error.stackTraceLimit = limit; }
}
//# sourceURL=${QUESTION_SCRIPT}`;

/**
 * For each byte that it reads, the thread writes one line of JSON: the stack, or null. It is connected only during a
 * question, since Node waits at exit for a session that is open.
 */
const PROGRAM = `
const { Session } = require('node:inspector');
const pipe = new (require('node:net').Socket)({ fd: ${STACKS_FD} });
const ask = () => new Promise((resolve) => {
  const session = new Session();
  session.connectToMainThread();
  session.post('Runtime.evaluate', { expression: ${JSON.stringify(QUESTION)}, silent: true }, (error, reply) => {
    setImmediate(() => session.disconnect());
    resolve(error || reply.exceptionDetails ? null : reply.result.value);
  });
});
(async () => {
  for await (const bytes of pipe) pipe.write((JSON.stringify(await ask()) + '\\n').repeat(bytes.length));
})().catch(() => {});`;

export function startStackThread(onError: (error: Error) => void): void {
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  // With no flags and no environment, the thread runs none of the program's preloaded scripts.
  new Worker(PROGRAM, { eval: true, execArgv: [], env: {}, stdout: true, stderr: true }).on('error', onError).unref();
}
