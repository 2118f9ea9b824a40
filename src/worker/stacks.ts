// Asks a child with the option `diagnostics` where it is.
import { ForklineError } from '../base/errors.js';
import { deferred } from '../base/promises.js';
import { atMost, countDown, now, sleepSync } from '../base/time.js';
import { MAPPING, type StacksAnswer } from '../platform/node/stack-thread.js';
import { readAllSync } from '../platform/read-all.js';
import type { PipeStream } from '../platform/types.js';
import { Member } from '../rpc/member.js';
import type { Reason } from '../rpc/reason.js';
import { withoutOwnFrames } from '../wire/values/error-classes.js';
import { drive, type Steps, wait } from './steps.js';

/** An answer takes a few milliseconds. A child in native code gives none, and its kill must not wait long for one. */
const BEFORE_KILL_MS = 400;
const ON_REQUEST_MS = 2000;
/** A child that has its frames gets this much longer to find their source maps. */
const MAPPING_MS = 3000;
const IDLE = '    (no JavaScript is running)';
/** Separates the stacks of several busy threads. */
const BETWEEN = '\n\n';
const NO_STACK = 'There is no stack: the worker could not be asked, as when it is in native code.';

export class Stacks {
  /** The child answers questions in order, also those that nobody waits for any more. */
  readonly #waiting: ((stack: string | undefined) => void)[] = [];
  #partial = Buffer.alloc(0);
  #isMapping = false;

  constructor(private readonly pipe: PipeStream) {
    pipe.on('data', (chunk: Buffer) => this.#read(chunk));
    pipe.on('close', () => {
      for (const answer of this.#waiting.splice(0)) answer(undefined);
    });
  }

  /** Adds the child's stack to an error, and its top frame to the error's message. */
  *explain(error: ForklineError): Steps<void> {
    const stack = yield* this.ask(BEFORE_KILL_MS);
    const { message } = error;
    error.message += ` ${stack === undefined ? NO_STACK : summaryOf(stack)}`;
    if (typeof error.stack === 'string') error.stack = error.stack.replace(message, () => error.message);
    if (stack !== undefined) Object.assign(error, { workerStack: stack });
  }

  /** Gives undefined if no answer has come after `patience` milliseconds. */
  *ask(patience: number): Steps<string | undefined> {
    if (!this.pipe.writable) return undefined;
    const answered = deferred<void>();
    let answer: { stack: string | undefined } | undefined;
    this.#waiting.push((stack) => {
      answer = { stack };
      answered.resolve();
    });
    this.pipe.write('?');
    const poll = (ms: number) => {
      for (const until = now() + ms; !answer && now() < until; sleepSync(1))
        for (const chunk of readAllSync(this.pipe)) this.#read(chunk);
    };
    const waitFor = (ms: number) =>
      wait({ async: () => atMost(ms, answered.promise, countDown), sync: () => poll(ms) });
    yield* waitFor(patience);
    if (!answer && this.#isMapping) yield* waitFor(MAPPING_MS);
    return answer?.stack;
  }

  #read(chunk: Buffer): void {
    let bytes = Buffer.concat([this.#partial, chunk]);
    for (let end = bytes.indexOf('\n'); end >= 0; end = bytes.indexOf('\n')) {
      const line = bytes.toString('utf8', 0, end);
      const stacks: StacksAnswer = line === MAPPING ? null : JSON.parse(line);
      this.#isMapping = line === MAPPING;
      if (!this.#isMapping) this.#waiting.shift()?.(stacks ? textOf(stacks) : undefined);
      bytes = bytes.subarray(end + 1);
    }
    this.#partial = bytes;
  }
}

/** The stacks of the threads that are busy, without forkline's own frames. */
function textOf(stacks: string[]): string {
  const texts = stacks.map((stack) => (withoutOwnFrames(stack) as string).slice(1));
  return texts.filter(Boolean).join(BETWEEN) || IDLE;
}

function summaryOf(stack: string): string {
  if (stack === IDLE) return 'The worker was running no JavaScript, so it was waiting for something.';
  const tops = stack.split(BETWEEN).map((ofThread) => {
    const frames = ofThread.split('\n');
    return (frames.find((frame) => /:\d+:\d+/.test(frame) && !/[ (]node:/.test(frame)) ?? frames[0])?.trim();
  });
  return `The worker was ${tops.join(' and ')}.`;
}

/** What `worker.stack()` and `pool.stack()` do. */
export async function stackOf(child: { stacks: Stacks | undefined; reason: Reason | undefined }): Promise<string> {
  if (!child.stacks)
    throw new ForklineError('ERR_INVALID_OPTION', 'stack() needs the option "diagnostics". Set it to true.');
  const stack = await drive(child.stacks.ask(ON_REQUEST_MS));
  if (stack !== undefined) return stack;
  throw child.reason?.(new Member(['stack()'])) ?? new ForklineError('ERR_TIMEOUT', `${NO_STACK} Try again later.`);
}
