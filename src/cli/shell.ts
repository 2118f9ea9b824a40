import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { start } from 'node:repl';
import { PassThrough, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { deferred } from '../base/promises.js';
import { turn } from '../base/time.js';
import { print } from './output.js';

export const PIPE_NOTE = 'Piped input runs a line at a time, and stops at the first error.';

/**
 * Runs JavaScript from standard input, with these names in scope. Only a terminal gets the greeting and a prompt.
 * Resolves to whether there was a terminal or any input.
 */
export async function shell(names: Record<string, unknown>, greeting: string): Promise<boolean> {
  Object.assign(globalThis, names);
  if (!process.stdin.isTTY) return runPiped();
  await print(`${greeting} Ctrl+D leaves.`);
  await once(start({ prompt: 'forkline> ', useGlobal: true }), 'exit');
  return true;
}

/**
 * With piped input, Node's REPL starts a line while the previous one is still awaiting, and exits at the end of the
 * input. So this feeds the REPL one line each time it prompts.
 */
async function runPiped(): Promise<boolean> {
  let said = '';
  let result: unknown;
  let step = deferred<'done' | 'unfinished' | 'left'>();
  const input = new PassThrough();
  const output = new Writable({
    write(chunk, _encoding, done) {
      said += chunk;
      done();
    },
  });
  const writer = (value: unknown) => {
    result = value;
    return '';
  };
  const repl = start({ input, output, writer, prompt: '', terminal: false, useGlobal: true, ignoreUndefined: true });
  repl.once('exit', () => step.resolve('left'));
  // The prompt is empty unless the REPL is waiting for the rest of a statement.
  repl.prompt = () => step.resolve(repl.getPrompt() === '' ? 'done' : 'unfinished');

  let hadInput = false;
  let state: Awaited<typeof step.promise> = 'done';
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    hadInput = true;
    [said, result, step] = ['', undefined, deferred()];
    input.write(`${line}\n`);
    state = await step.promise;
    // A rejection that nobody handles is reported only after the tick.
    await turn();
    if (said.includes('Uncaught')) throw result;
    if (said.startsWith('Invalid REPL keyword'))
      throw new Error(`"${line}" starts with a dot, but is no REPL command.`);
    if (said.trim()) await print(said.trimEnd());
    if (state === 'left') return true;
    const value = await result;
    if (value !== undefined) await print(inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null }));
  }
  if (state === 'unfinished') throw new Error('The input ends in the middle of a statement.');
  return hadInput;
}
