import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { start } from 'node:repl';
import { PassThrough, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { ref, release, set, withOptions } from '../../index.js';
import { deferred, turn } from '../../time.js';
import { CLIENT_NOTES, withObject } from '../client.js';
import type { Command } from '../command.js';
import { secretFlag } from '../credentials.js';
import { print } from '../output.js';

export const command: Command = {
  operands: ['uri'],
  flags: secretFlag,
  notes: [
    'The served object is "object", as in: await object.add(1, 2). ref, release, set and withOptions are there too.',
    'Piped input runs a line at a time, and stops at the first error.',
    ...CLIENT_NOTES,
  ],
  run: ([uri = ''], flags) =>
    withObject(uri, flags, (object) => {
      Object.assign(globalThis, { object, ref, release, set, withOptions });
      return process.stdin.isTTY ? converse(uri) : runPiped();
    }),
};

async function converse(uri: string): Promise<void> {
  await print(`"object" is ${uri}. Await its methods and fields. Ctrl+D leaves.`);
  await once(start({ prompt: 'forkline> ', useGlobal: true }), 'exit');
}

/**
 * Given a pipe, Node's REPL starts each line while the last still awaits, and leaves at the end of the input. So it is
 * fed one line each time that it asks for a prompt.
 */
async function runPiped(): Promise<void> {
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
  // Only the prompt for a further line of the same statement is not empty.
  repl.prompt = () => step.resolve(repl.getPrompt() === '' ? 'done' : 'unfinished');

  let state: Awaited<typeof step.promise> = 'done';
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    [said, result, step] = ['', undefined, deferred()];
    input.write(`${line}\n`);
    state = await step.promise;
    // A rejection that nobody handles is reported only after the tick.
    await turn();
    if (said.includes('Uncaught')) throw result;
    if (said.startsWith('Invalid REPL keyword'))
      throw new Error(`"${line}" starts with a dot, but is no REPL command.`);
    if (said.trim()) await print(said.trimEnd());
    if (state === 'left') return;
    const value = await result;
    if (value !== undefined) await print(inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null }));
  }
  if (state === 'unfinished') throw new Error('The input ends in the middle of a statement.');
}
